import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { describe } from 'vitest';
import { squares } from '../../examples/custom-source.ts';
import { fileSource } from '../../lib/connectors/files/index.ts';
import { kafkaSource } from '../../lib/connectors/kafka/index.ts';
import { memorySource } from '../../lib/connectors/memory/index.ts';
import { mysqlSource } from '../../lib/connectors/mysql/index.ts';
import { rateSource } from '../../lib/connectors/rate/index.ts';
import { socketSource } from '../../lib/connectors/socket/index.ts';
import { systemClock } from '../../lib/core/clock.ts';
import { schema } from '../../lib/index.ts';
import { decodeEvent } from '../../lib/lambda/events.ts';
import { kafkaEvent, sourceConformance } from '../../lib/testing/index.ts';
import { createBucket, createDatabase, createTopic, tempFolder, useService } from '../services/index.ts';
import { register } from './register.ts';

const Row = schema('id INT');
const idOf = (row) => Number(row.id);
const json = (id) => JSON.stringify({ id });
const suite = (setUp) => register(sourceConformance(setUp));

describe('the Kafka source, pulled by two shards', () => {
  const kafka = useService('kafka');
  suite(async () => {
    const topic = await createTopic(kafka, { partitions: 3 });
    const options = { brokers: kafka.brokers, subscribe: topic.name, schema: Row, shards: 2, maxOffsetsPerTrigger: 3 };
    return {
      create: () => kafkaSource(options),
      add: (ids) => topic.produce(ids.map((id) => ({ key: `${id}`, value: json(id) }))),
      idOf,
    };
  });
});

const pushedTo = (topic, ids) =>
  decodeEvent(
    kafkaEvent(
      topic,
      ids.map((id) => ({ offset: id, value: { id } })),
    ),
  ).records;

describe('the Kafka source, pushed', () =>
  suite(() => ({
    create: () => kafkaSource({ subscribe: 't', delivery: 'push', schema: Row }),
    add: (ids) => pushedTo('t', ids),
    idOf,
  })));

describe('the Kafka source, pushed and read from the brokers', () => {
  const kafka = useService('kafka');
  suite(async () => {
    const topic = await createTopic(kafka);
    const options = { brokers: kafka.brokers, subscribe: topic.name, schema: Row, maxOffsetsPerTrigger: 3 };
    return {
      create: () => kafkaSource({ ...options, delivery: 'push', readCommitted: true }),
      add: (ids) => topic.produce(ids.map(json)).then(() => pushedTo(topic.name, ids)),
      idOf,
    };
  });
});

describe.each([{ idColumn: 'n' }, { idColumn: 'n', timestampColumn: 'at' }])('the MySQL source, by %o', (cursor) => {
  const mariadb = useService('mariadb');
  suite(async () => {
    const { url, query } = await createDatabase(mariadb);
    await query('CREATE TABLE t (n INT AUTO_INCREMENT PRIMARY KEY, id INT, at DATETIME(6) NOT NULL DEFAULT NOW(6))');
    return {
      create: () => mysqlSource({ url, table: 't', maxRowsPerTrigger: 3, ...cursor }),
      add: async (ids) => void (await query(`INSERT INTO t (id) VALUES ${ids.map((id) => `(${id})`)}`)),
      idOf,
    };
  });
});

/** Available-now goes by modification time, so later files must have a later one. */
const files = (path, put, tickMs) => ({
  create: () => fileSource({ format: 'json', path, schema: Row, maxFilesPerTrigger: 3 }),
  async add(ids) {
    await delay(tickMs);
    for (const id of ids) await put(`${id}.json`, json(id));
  },
  idOf,
});

describe('the file source, in a folder', () =>
  suite(() => {
    const folder = tempFolder();
    return files(folder, (name, text) => writeFileSync(`${folder}/${name}`, text), 20);
  }));

describe('the file source, on S3', () => {
  const s3 = useService('s3');
  suite(async () => {
    const bucket = await createBucket(s3);
    return files(bucket.url, bucket.put, 20);
  });
});

describe('the memory source', () =>
  suite(() => {
    const source = memorySource(Row, { maxRowsPerTrigger: 3 });
    return { create: () => source, add: (ids) => source.addData(ids.map((id) => ({ id }))), idOf };
  }));

describe('the rate source', () =>
  suite(() => {
    let nowMs = 0;
    return {
      create: () => rateSource({ maxRowsPerTrigger: 3 }),
      add(ids) {
        nowMs += ids.length * 1000;
      },
      idOf: (row) => Number(row.value),
      clock: { ...systemClock, nowMs: () => nowMs },
    };
  }));

describe('the socket source', () => {
  const cases = sourceConformance(async () => {
    const [unsent, open] = [[], new Set()];
    const flush = () => [...open].at(-1)?.write(unsent.splice(0).join(''));
    const server = createServer((socket) => {
      open.add(
        socket
          .resume()
          .on('close', () => open.delete(socket))
          .on('error', () => undefined),
      );
      flush();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    return {
      create: () => socketSource({ host: '127.0.0.1', port: server.address().port, maxRowsPerTrigger: 3 }),
      async add(ids) {
        // A connection that was just closed would swallow the lines.
        await delay(200);
        unsent.push(...ids.map((id) => `${id}\n`));
        flush();
      },
      idOf: (row) => Number(row.value),
      tearDown: () => server.close(),
    };
  });
  // Each connection is a stream of its own, so two processes cannot share one. The source refuses to run on Lambda.
  register(cases.filter(({ name }) => !name.includes('two processes')));
});

describe("the examples' source of squares", () =>
  suite(() => {
    let limit = 0;
    return {
      create: () => ({ ...squares(0), latestOffset: (...given) => squares(limit).latestOffset(...given) }),
      add(ids) {
        limit += ids.length;
      },
      idOf: (row) => row.n,
    };
  }));
