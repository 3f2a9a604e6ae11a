import { describe, expect, onTestFinished, test } from 'vitest';
import { createDatabase, createTopic, run, startMariaDb, useService } from './index.ts';

describe('the Kafka broker', () => {
  const kafka = useService('kafka');

  test('returns through kcat what kcat sent', async () => {
    const topic = await createTopic(kafka, { partitions: 2 });
    await topic.produce(['two\nlines é', { key: 'k', value: 'v' }, { key: 'gone', value: null }], {
      partition: 1,
      headers: { h: '1' },
    });
    expect(await topic.consume()).toMatchObject([
      { partition: 1, offset: 0, key: null, value: 'two\nlines é', headers: { h: '1' } },
      { offset: 1, key: 'k', value: 'v' },
      { offset: 2, key: 'gone', value: null },
    ]);
  });

  test.each([
    ['SSL', 'sslBrokers', 'PLAIN'],
    ['SASL_PLAINTEXT', 'saslPlaintextBrokers', 'SCRAM-SHA-256'],
    ['SASL_SSL', 'saslSslBrokers', 'SCRAM-SHA-512'],
    ['SASL_SSL', 'saslSslBrokers', 'PLAIN'],
  ])('answers over %s at %s (%s)', async (protocol, listener, mechanism) => {
    const settings = Object.entries({
      'security.protocol': protocol,
      'ssl.ca.location': kafka.caFile,
      'ssl.certificate.location': kafka.clientCertificate.certFile,
      'ssl.key.location': kafka.clientCertificate.keyFile,
      'sasl.mechanism': mechanism,
      'sasl.username': kafka.username,
      'sasl.password': kafka.password,
    }).flatMap((setting) => ['-X', setting.join('=')]);
    const [broker] = kafka[listener];
    expect(await run('kcat', ['-L', '-m', '30', '-b', broker, ...settings])).toContain(`broker 1 at ${broker}`);
  });
});

describe('the MariaDB server', () => {
  const mariadb = useService('mariadb');

  test('offers TLS and local files, and its client tells NULL from text', async () => {
    const database = await createDatabase(mariadb);
    const sql = `SELECT @@have_ssl tls, @@local_infile files, NULL a, 'NULL' b, '' c, '<"é&lt;\\n' d`;
    expect(await database.query(sql)).toEqual([{ tls: 'YES', files: '1', a: null, b: 'NULL', c: '', d: '<"é&lt;\n' }]);
  });

  test('keeps its address and data across a kill', async () => {
    const server = await startMariaDb();
    onTestFinished(server.stop);
    const database = await createDatabase(server.address);
    await database.query('CREATE TABLE t (n INT); INSERT INTO t VALUES (7)');
    await server.kill();
    await expect(database.query('SELECT 1')).rejects.toThrow("Can't connect");
    await server.restart();
    expect(await database.query('SELECT n FROM t')).toEqual([{ n: '7' }]);
  });
});
