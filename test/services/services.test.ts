import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createDatabase, createTopic, startMariaDb, useService } from './index.ts';
import kafkajs from './kafkajs.ts';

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

  // Not by kcat: Kafka 4 rejects the SCRAM nonce that librdkafka sent before 2.6.1.
  test.each([
    ['sslBrokers', true, undefined],
    ['saslPlaintextBrokers', false, 'scram-sha-256'],
    ['saslSslBrokers', true, 'scram-sha-512'],
    ['saslSslBrokers', true, 'plain'],
  ])('answers at %s (TLS: %s, SASL: %s)', async (listener, tls, mechanism) => {
    const { caFile, clientCertificate, username, password } = kafka;
    const [ca, cert, key] = [caFile, clientCertificate.certFile, clientCertificate.keyFile].map((f) => readFileSync(f));
    const admin = new kafkajs.Kafka({
      brokers: kafka[listener],
      ssl: tls && { ca, cert, key },
      sasl: mechanism && { mechanism, username, password },
      connectionTimeout: 30_000,
    }).admin();
    onTestFinished(() => admin.disconnect());
    await admin.connect();
    const { brokers } = await admin.describeCluster();
    expect(brokers.map(({ host, port }) => `${host}:${port}`)).toEqual(kafka[listener]);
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
