import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { parseUrl } from '../../../lib/connectors/mysql/client/url.ts';
import { mysqlProvider, mysqlSink } from '../../../lib/connectors/mysql/index.ts';
import { secret } from '../../../lib/core/secret.ts';
import { makeCertificates } from '../../services/certificates.ts';
import { createDatabase, run, startMariaDb, tempFolder, useService } from '../../services/index.ts';
import { indexes, lines, range, sinkOn, startProxy } from './support.ts';

describe('options', () => {
  const create = (options) => mysqlSink({ name: 'db', table: 't', url: 'mysql://127.0.0.1/d', ...options });

  test('a URL gives its parts', () => {
    expect(parseUrl('mysql://a%40b:p@ss:w%2Fx@[::1]:3307/my%20db?sslMode=verify_ca&connectTimeout=5')).toEqual({
      ...{ host: '::1', port: 3307, database: 'my db', user: 'a@b', password: 'p@ss:w/x' },
      ...{ ssl: true, sslVerify: 'ca', connectTimeout: 5 },
    });
    expect(parseUrl('jdbc:mysql://h/d?user=a@b&password=c+d@e')).toMatchObject({ host: 'h', password: 'c+d@e' });
  });

  test.each([
    [{ url: 'mysql://h/d?useSSl2=true' }, /"useSSl2".*Did you mean "useSSL"/],
    [{ url: 'mysql://h/d?characterEncoding=gbk' }, /It may be utf-8/],
    [{ url: 'mysql://h/d?zeroDateTimeBehavior=convertToNull' }, /It may be exception/],
    [{ url: 'mysql://h/d?sslMode=PREFERRED' }, /DISABLED or REQUIRED/],
    [{ url: 'mysql://h/d?useSSL=false&sslMode=REQUIRED' }, /disagree on ssl/],
    [{ url: 'mysql://h/d?useSSL=false', ssl: true }, /option "ssl" disagree/],
    [{ url: 'mysql://h1,h2/d' }, /one host/],
    [{ url: 'mysql://h' }, /names no database/],
    [{ ssl: false, sslCa: 'ca.pem' }, /switched off/],
    [{ timeZone: 'CST' }, /not a time zone/],
    [{ driver: 'org.postgresql.Driver' }, /only to MySQL/],
    [{ table: '(SELECT 1) q' }, /A query is not supported/],
    [{ mode: 'append', key: 'k' }, /need the mode upsert/],
  ])('%j is refused', (options, message) => {
    expect(() => create(options)).toThrow(message);
  });

  test.each([
    'mysql://u:12/hunter2@h/d',
    'mysql://u:12?hunter2@h/d',
    'mysql://u:hunter2%@h/d',
    'postgres://u:hunter2@h/d',
    'mysql://h/d?password=x&hunter2',
    '{"password": hunter2}',
  ])('the error for the URL %s holds no part of the password', async (url) => {
    const error = await (async () => create({ url }))().catch((thrown) => thrown);
    expect(error.code).toBe('INVALID_OPTION');
    expect(inspect(error)).not.toContain('hunter2');
  });
});

describe('connections', () => {
  const mariadb = useService('mariadb');
  let db: Awaited<ReturnType<typeof createDatabase>>;
  beforeEach(async () => {
    db = await createDatabase(mariadb);
  });
  async function createUser(password, requirement = '') {
    const user = `'${db.name}'@'127.0.0.1'`;
    await db.query(`GRANT ALL ON ${db.name}.* TO ${user} IDENTIFIED BY '${password}' ${requirement}`);
    onTestFinished(() => db.query(`DROP USER IF EXISTS ${user}`));
    return { user: db.name, password };
  }

  test('options work as Spark users type them', async () => {
    const sink = mysqlProvider.sink.create({
      name: 'db',
      jdbcUrl: `jdbc:mysql://${mariadb.host}:${mariadb.port}/${db.name}?useSSL=false&characterEncoding=utf-8`,
      ...{ userName: mariadb.user, PASSWORD: mariadb.password, dbtable: 't', driverClass: 'com.mysql.jdbc.Driver' },
    });
    await sink.open(sinkOn(db.url, 'n INT').context);
    sink.close();
    expect(await lines(db, 'SHOW TABLES')).toEqual(['millrace_ledger', 't']);
  });

  test('an RDS secret is read, and followed when it rotates', async () => {
    let { user, password } = await createUser('first-pass');
    const reveal = async () => JSON.stringify({ host: mariadb.host, port: mariadb.port, username: user, password });
    const { write } = sinkOn(secret('db'), 'n INT', { table: `${db.name}.t` }, { reveal });
    await write([{ n: 1 }]);
    password = 'second-pass';
    const error = await write([{ n: 2 }]).catch((thrown) => thrown);
    expect(error).toMatchObject({
      code: 'SINK_FAILED',
      retryable: true,
      message: expect.stringMatching(/Access denied/),
    });
    expect(inspect(error)).not.toContain(password);
    await createUser(password);
    await write([{ n: 3 }]);
    expect(await lines(db, 'SELECT n FROM t')).toEqual(['1', '3']);
  });

  test('TLS verifies the certificate unless told not to', async () => {
    const login = await createUser('tls-pass', 'REQUIRE SSL');
    const open = (query, options) => sinkOn(db.url + query, 'n INT', { ...login, ...options }).open();
    await expect(open('', {})).rejects.toThrow(/Access denied/);
    await expect(open('?useSSL=true', {})).rejects.toThrow(/certificate.*"sslCa"/);
    await expect(open('?sslMode=REQUIRED', {})).rejects.toThrow(/certificate/);
    await expect(open('', { sslCa: '/no/such.pem' })).rejects.toThrow(/neither PEM text nor/);
    await open('', { sslCa: mariadb.caFile });
    await open('?useSSL=true&verifyServerCertificate=false', {});
    const { write } = sinkOn(db.url, 'n INT', { ...login, sslCa: readFileSync(mariadb.caFile, 'utf8') });
    await write(range(50_000, (n) => ({ n })));
    expect(await lines(db, 'SELECT count(*) FROM t')).toEqual(['50000']);
  });

  test('a connection is reused, and replaced when it has closed or gone silent', async () => {
    const proxy = await startProxy(mariadb, db);
    const { write } = sinkOn(proxy.url, 'n INT');
    await write([{ n: 1 }]);
    await write([{ n: 2 }]);
    expect(proxy.links).toHaveLength(1);
    proxy.links[0].cut();
    await write([{ n: 3 }]);
    proxy.links[1].isSilent = true;
    await write([{ n: 4 }]);
    expect(proxy.links).toHaveLength(3);
    expect(await lines(db, 'SELECT n FROM t')).toEqual(['1', '2', '3', '4']);
  });

  test('socketTimeout ends a statement that gets no answer', async () => {
    await sinkOn(db.url, 'n INT').open();
    const proxy = await startProxy(mariadb, db);
    proxy.onRequest = (text) => !(text.includes('INSERT INTO `t`') && proxy.links.length === 1);
    await sinkOn(`${proxy.url}?socketTimeout=500`, 'n INT').write([{ n: 1 }]);
    expect(await lines(db, 'SELECT n FROM t')).toEqual(['1']);
  });

  test('concurrent lanes share a bounded number of connections', async () => {
    const proxy = await startProxy(mariadb, db);
    const { addBatch } = sinkOn(proxy.url, 'n INT', { maxConnections: 2 });
    await Promise.all(range(12, (n) => addBatch(0, [{ n }], { lane: `p${n}` })));
    expect(proxy.links).toHaveLength(2);
    expect(await lines(db, 'SELECT count(DISTINCT n), count(*) FROM t')).toEqual(['12,12']);
  });

  test('an open connection does not keep the process alive, and mysql2 loads only when needed', async () => {
    const options = { name: 'db', url: db.url, table: 't', sslCa: mariadb.caFile };
    const script = `
      const { mysqlSink } = await import('${new URL('../../../lib/connectors/mysql/index.ts', import.meta.url)}');
      const isLoaded = () => Object.keys(require.cache).some((path) => path.includes('mysql2'));
      const sink = mysqlSink(${JSON.stringify(options)});
      const before = isLoaded();
      const context = { reveal: async (text) => text, deadline: { signal: new AbortController().signal, throwIfPassed() {} } };
      console.log(JSON.stringify([before, await sink.exists(context), await sink.exists(context), isLoaded()]));`;
    const printed = await run(process.execPath, ['-e', `(async () => {${script}})()`]);
    expect(JSON.parse(printed)).toEqual([false, false, false, true]);
  });
});

describe('a server with unusual settings', () => {
  useService('mariadb');
  let server: Awaited<ReturnType<typeof startMariaDb>>;
  let db: Awaited<ReturnType<typeof createDatabase>>;
  let caFile: string;
  beforeAll(async () => {
    // This certificate is from a trusted authority, for another name.
    const certificates = await makeCertificates(tempFolder());
    caFile = certificates.caFile;
    server = await startMariaDb([
      ...['--sql-mode=NO_BACKSLASH_ESCAPES,EMPTY_STRING_IS_NULL,ANSI_QUOTES', '--default-time-zone=+08:00'],
      ...['--character-set-server=latin1', '--skip-character-set-client-handshake', '--default-storage-engine=MyISAM'],
      ...['--local-infile=0', '--max-allowed-packet=65536', '--autocommit=0', '--completion-type=2'],
      ...[
        `--ssl-ca=${caFile}`,
        `--ssl-cert=${certificates.client.certFile}`,
        `--ssl-key=${certificates.client.keyFile}`,
      ],
    ]);
    db = await createDatabase(server.address);
  });
  afterAll(() => server?.stop());

  test('values are exact, statements fit the packet, and only a row that cannot is refused', async () => {
    await db.query('CREATE TABLE t (n INT, s LONGTEXT CHARSET utf8mb4, at TIMESTAMP NULL) ENGINE=InnoDB');
    const texts = ['', "\\'); --", '😀', 'x'.repeat(70_000), ...range(3000, () => 'y'.repeat(100))];
    const rows = texts.map((s, n) => ({ n, s, at: new Date(86_400_000) }));
    const refused = await sinkOn(db.url, 'n INT, s STRING, at TIMESTAMP').write(rows);
    expect(indexes(refused)).toEqual([3]);
    expect(refused[0].reason).toMatch(/max_allowed_packet/);
    expect(await lines(db, 'SELECT HEX(s), unix_timestamp(at) FROM t WHERE n < 4')).toEqual(
      ['', '5C27293B202D2D', 'F09F9880'].map((text) => `${text},86400`),
    );
    expect(await lines(db, 'SELECT count(*) FROM t')).toEqual(['3003']);
  });

  test('a certificate for another host passes only when just its chain is checked', async () => {
    const open = (options) => sinkOn(db.url, 'n INT', { table: 'u', sslCa: caFile, ...options }).open();
    await expect(open({})).rejects.toThrow(/IP: 127.0.0.1 is not in the cert's list/);
    await open({ sslVerify: 'ca' });
  });
});
