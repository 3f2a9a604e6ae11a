import { randomBytes } from 'node:crypto';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { fileSink } from '../../lib/connectors/files/index.ts';
import { kafkaSink, kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { mysqlSink } from '../../lib/connectors/mysql/index.ts';
import { RetryableError, readStream } from '../../lib/index.ts';
import { consumed } from '../connectors/kafka/support.ts';
import { createDatabase, createTopic, tempFolder, useService } from '../services/index.ts';
import { allFiles, invokeCold, jsonLines, yamlProject } from './whole-helpers.ts';

const kafka = useService('kafka');
const mariadb = useService('mariadb');

const SCHEMA = 'id INT, code STRING, body STRING';
const SMALL_MESSAGES = { config: { 'max.message.bytes': '20000' } };
const RECORDS = [
  '{"id":0,"code":"1"}',
  '{"id":1.7,"code":"1"}',
  '{"id":2,"code":"throw"}',
  '{"id":3,"code":"x"}',
  '{"id":4,"code":"12345"}',
  `{"id":5,"code":"1","body":"${randomBytes(50_000).toString('hex')}"}`,
  '{"id":6,"code":"1"}',
];
const STAGES = ['decode', 'map', 'where', 'sink db', 'sink topic'];

/** Each gives a maker of the sink, and a reader that is not ours. Only files can hold the largest letter. */
const LETTER_SINKS = {
  async files() {
    const path = tempFolder();
    return { make: () => fileSink({ name: 'dead', format: 'json', path }), read: () => jsonLines(path) };
  },
  async mysql({ url, query }) {
    await query(`CREATE TABLE dead (query TEXT, lane TEXT, batchId BIGINT, batchTime DATETIME(6), stage TEXT,
      origin TEXT, reason TEXT, raw TEXT, rawEncoding TEXT)`);
    return { make: () => mysqlSink({ name: 'dead', url, table: 'dead' }), read: () => query('SELECT * FROM dead') };
  },
  async kafka() {
    const topic = await createTopic(kafka, SMALL_MESSAGES);
    return {
      make: () => kafkaSink({ name: 'dead', brokers: kafka.brokers, topic: topic.name }),
      read: async () => (await consumed(topic, STAGES.length)).map(({ value }) => JSON.parse(value)),
    };
  },
};

function crashing(sink, when) {
  const addBatch = sink.addBatch.bind(sink);
  sink.addBatch = async (...args) => {
    if (when === 'after') await addBatch(...args);
    throw new Error(`crash ${when}`);
  };
  return sink;
}

test.each(Object.keys(LETTER_SINKS))(
  'a stuck batch goes through once deadLetters go to %s, with one letter from each stage, whatever crashes',
  async (kind) => {
    const { brokers } = kafka;
    const [input, output, database] = await Promise.all([
      createTopic(kafka),
      createTopic(kafka, SMALL_MESSAGES),
      createDatabase(mariadb),
    ]);
    const [dead] = await Promise.all([
      LETTER_SINKS[kind](database),
      input.produce(RECORDS),
      database.query('CREATE TABLE target (id INT, code VARCHAR(3), body LONGTEXT)'),
    ]);
    const checkpointLocation = tempFolder();
    const deploy = (deadLetters, failure = new Error('a bad code')) =>
      invokeCold(
        readStream(kafkaSource({ brokers, subscribe: input.name, startingOffsets: 'earliest', schema: SCHEMA }))
          .map((row) => {
            if (row.code === 'throw') throw failure;
            return row;
          })
          .where('CAST(code AS INT) > 0')
          .writeStream({ name: 'q', checkpointLocation, deadLetters })
          .to(
            mysqlSink({ name: 'db', url: database.url, table: 'target' }),
            kafkaSink({ name: 'topic', brokers, topic: output.name }),
          ),
      );

    await expect(deploy(undefined)).rejects.toThrow(/offset 1 \(decode\): column "id": "?1\.7/);
    await expect(deploy(dead.make(), new RetryableError('an outage'))).rejects.toThrow('an outage');
    await expect(deploy(crashing(dead.make(), 'before'))).rejects.toThrow('crash before');
    // The table would take the row now, but it has committed the batch without it.
    await database.query('ALTER TABLE target MODIFY code VARCHAR(9)');
    await expect(deploy(crashing(dead.make(), 'after'))).rejects.toThrow('crash after');
    await deploy(dead.make());

    const ids = async () => (await database.query('SELECT id FROM target ORDER BY id')).map(({ id }) => Number(id));
    expect(await ids()).toEqual([0, 5, 6]);
    expect((await consumed(output, 3)).map(({ value }) => JSON.parse(value).id)).toEqual([0, 4, 6]);
    const letters = (await dead.read()).sort((a, b) => a.origin.localeCompare(b.origin));
    expect(letters.map(({ stage, origin, raw }) => ({ stage, origin, raw }))).toEqual(
      STAGES.map((stage, at) => ({
        stage,
        origin: `topic ${input.name}, partition 0, offset ${at + 1}`,
        raw: stage === 'sink topic' && kind !== 'files' ? null : RECORDS[at + 1],
      })),
    );

    const mended = letters
      .slice(0, 4)
      .map((letter) => `${JSON.stringify({ ...letter, raw: letter.raw.replace('1.7', '1') })}\n`);
    const feed = (path, sink) => ({ source: { format: 'deadLetters', path, schema: SCHEMA }, sinks: { sink } });
    await yamlProject({ 'mended/a.json': mended.join('') }).run(
      feed('./mended', { format: 'mysql', url: database.url, table: 'target' }),
    );
    expect(await ids()).toEqual([0, 1, 2, 3, 4, 5, 6]);

    const kept = allFiles(checkpointLocation).filter((path) => path.includes('/dead-letters/'));
    expect(kept).toHaveLength(kind === 'files' ? 0 : 1);
    for (const path of kept) {
      expect(letters[4].reason).toContain(`the whole letter is in ${path}`);
      const { folder, run } = yamlProject();
      await run(feed(dirname(path), { format: 'json', path: './out' }));
      expect(jsonLines(join(folder, 'out'))).toEqual([JSON.parse(RECORDS[5])]);
    }
  },
  180_000,
);

test('a dead-letter table that takes no form of a letter stops the lane, and gets none of the others', async () => {
  const database = await createDatabase(mariadb);
  const dead = await LETTER_SINKS.mysql(database);
  await database.query("ALTER TABLE dead ADD CONSTRAINT picky CHECK (origin NOT LIKE '%line 2')");
  const { run } = yamlProject({ 'in/a.json': '{"id":0.5}\n{"id":1.5}\n' });
  const pipeline = {
    source: { format: 'json', path: './in', schema: SCHEMA },
    sinks: { out: { format: 'json', path: './out' } },
    deadLetters: { format: 'mysql', url: database.url, table: 'dead' },
  };
  await expect(run(pipeline)).rejects.toThrow(/refused the dead letter for .*line 2.*picky/);
  expect(await dead.read()).toEqual([]);
  await database.query('ALTER TABLE dead DROP CONSTRAINT picky');
  await run(pipeline);
  expect((await dead.read()).map(({ raw }) => raw)).toEqual(['{"id":0.5}', '{"id":1.5}']);
});
