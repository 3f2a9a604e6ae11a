import { DuckDBInstance } from '@duckdb/node-api';
import { createClient } from 'redis';
import { describe, vi } from 'vitest';
import redisProvider from '../../examples/redis/redis-sink.ts';
import { consoleSink, printSink } from '../../lib/connectors/console/index.ts';
import { fileSink } from '../../lib/connectors/files/index.ts';
import { foreachSink, writerSink } from '../../lib/connectors/foreach/index.ts';
import { kafkaSink } from '../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../lib/connectors/memory/index.ts';
import { mysqlSink } from '../../lib/connectors/mysql/index.ts';
import { sinkConformance } from '../../lib/testing/index.ts';
import { createBucket, createDatabase, createTopic, tempFolder, uniqueName, useService } from '../services/index.ts';
import { register } from './register.ts';

const APPENDS_ONCE = { guarantee: 'exactly-once', truncate: false };
const REPLACES_ONCE = { guarantee: 'exactly-once', truncate: true };
const AT_LEAST_ONCE = { guarantee: 'at-least-once', truncate: false };

const suite = (claims, setUp) => register(sinkConformance(claims, setUp));
const isVisible = (key) => !/(^|\/)[_.]/.test(key);

describe('the file sink, with JSON on S3', () => {
  const s3 = useService('s3');
  suite(REPLACES_ONCE, async () => {
    const bucket = await createBucket(s3);
    return {
      create: (name) => fileSink({ name, format: 'json', path: `${bucket.url}/out` }),
      async read() {
        const files = await Promise.all((await bucket.keys()).filter(isVisible).map((key) => bucket.get(key)));
        return files.flatMap((file) => String(file).trimEnd().split('\n')).map((line) => JSON.parse(line));
      },
    };
  });
});

describe('the file sink, with Parquet in a folder', () =>
  suite(REPLACES_ONCE, async () => {
    const [path, duckdb] = [tempFolder(), await DuckDBInstance.create()];
    const connection = await duckdb.connect();
    return {
      create: (name) => fileSink({ name, format: 'parquet', path }),
      read: async () => (await connection.runAndReadAll(`FROM read_parquet('${path}/**/*.parquet')`)).getRowObjects(),
      tearDown: () => duckdb.closeSync(),
    };
  }));

describe.each([{ mode: 'append' }, { key: ['id'] }])('the MySQL sink, with %o', (options) => {
  const mariadb = useService('mariadb');
  suite(REPLACES_ONCE, async () => {
    const { url, query } = await createDatabase(mariadb);
    return {
      create: (name) => mysqlSink({ name, url, table: 't', ...options }),
      read: async () => (await query('SELECT id, text FROM t')).map(({ id, text }) => ({ id: Number(id), text })),
    };
  });
});

describe('the Kafka sink', () => {
  const kafka = useService('kafka');
  suite(APPENDS_ONCE, async () => {
    const topic = await createTopic(kafka);
    return {
      create: (name) => kafkaSink({ name, brokers: kafka.brokers, topic: topic.name }),
      read: async () => (await topic.consume()).map(({ value }) => JSON.parse(value)),
    };
  });
});

describe("the examples' Redis sink", () => {
  const redis = useService('redis');
  suite(APPENDS_ONCE, async () => {
    const [list, client] = [uniqueName(), await createClient({ url: redis.url }).connect()];
    return {
      create: (name) => redisProvider.sink.create({ name, url: redis.url, list }),
      read: async () => (await client.lRange(list, 0, -1)).map((row) => JSON.parse(row)),
      tearDown: () => client.destroy(),
    };
  });
});

describe('the memory sink', () =>
  suite(REPLACES_ONCE, () => {
    const sinks = new Map();
    return {
      create: (name) => sinks.get(name) ?? sinks.set(name, memorySink({ name })).get(name),
      read: async () => [...sinks.values()].flatMap((sink) => sink.rows()),
    };
  }));

describe('the foreach sink', () =>
  suite(AT_LEAST_ONCE, () => {
    const rows = [];
    return { create: (name) => foreachSink((row) => rows.push(row), { name }), read: async () => rows };
  }));

describe('a writer sink', () =>
  suite(AT_LEAST_ONCE, () => {
    const rows = [];
    const createWriter = () => {
      const written = [];
      return { write: (row) => written.push(row), commit: () => written };
    };
    const commit = (messages) => void rows.push(...messages.flat());
    return { create: (name) => writerSink({ name, createWriter, commit }), read: async () => rows };
  }));

describe.each([
  ['console', (name) => consoleSink({ name, numRows: 10_000, truncate: false }), /^\|(\d+) *\|(.*?) *\|$/gm],
  ['print', (name) => printSink({ name }), /^0> \+I\[(\d+), (.*?) *\]$/gm],
])('the %s sink', (_, create, line) =>
  suite(AT_LEAST_ONCE, () => {
    let printed = '';
    const spy = vi.spyOn(process.stdout, 'write').mockImplementation((text, done) => {
      printed += text;
      done?.();
      return true;
    });
    const rows = () => [...printed.matchAll(line)].map(([, id, text]) => ({ id: Number(id), text }));
    return { create, read: async () => rows(), tearDown: () => spy.mockRestore() };
  }),
);
