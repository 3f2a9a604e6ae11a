import { describe, expect, onTestFinished, test } from 'vitest';
import { fileSource } from '../../../lib/connectors/files/index.ts';
import { kafkaSource } from '../../../lib/connectors/kafka/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { mysqlSink, mysqlSource } from '../../../lib/connectors/mysql/index.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { Engine } from '../../../lib/engine/engine.ts';
import { agg, processingTimeWindow, readStream, schema, t, window } from '../../../lib/index.ts';
import { PLAN } from '../../../lib/plan/query.ts';
import { defaultRuntime } from '../../../lib/runtime/default-runtime.ts';
import { createDatabase, createTopic, FLIGHTS_3M_PARQUET, tempFolder, useService } from '../../services/index.ts';
import { sourceOf } from '../../support/harness.ts';

const drain = (query) => query.start({ trigger: 'availableNow' }).awaitTermination();

describe('into MySQL', () => {
  const mariadb = useService('mariadb');

  test("update mode upserts a table's names, collected by a timestamp", async () => {
    const database = await createDatabase(mariadb);
    const { url } = database;
    await database.query(`CREATE TABLE people (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20), seen DATETIME);
      INSERT INTO people (name, seen) VALUES ('ann', '2026-01-01'), ('bo', '2026-01-02'), ('cy', '2026-01-01')`);
    const query = readStream(mysqlSource({ url, table: 'people', maxRowsPerTrigger: 2 }))
      .groupBy('seen')
      .agg({ names: 'collect_list(name)' })
      .writeStream({ name: 'names', checkpointLocation: tempFolder(), outputMode: 'update' })
      .to(mysqlSink({ name: 'db', url, table: 'names' }));
    await drain(query);
    await database.query("INSERT INTO people (name, seen) VALUES ('di', '2026-01-02'), (NULL, '2026-01-03')");
    await drain(query);
    const rows = await database.query('SELECT DAY(seen) AS day, names FROM names ORDER BY seen');
    expect(rows.map(({ day, names }) => [day, JSON.parse(names)])).toEqual([
      ['1', ['ann', 'cy']],
      ['2', ['bo', 'di']],
      ['3', []],
    ]);
  });

  test("complete mode replaces the table's rows", async () => {
    const database = await createDatabase(mariadb);
    const source = sourceOf('k STRING', [{ k: 'a' }, { k: 'b' }]);
    const query = readStream(source)
      .groupBy('k')
      .count()
      .where('count = 1')
      .writeStream({ name: 'singles', checkpointLocation: tempFolder(), outputMode: 'complete' })
      .to(mysqlSink({ name: 'db', url: database.url, table: 'singles' }));
    await drain(query);
    source.addData([{ k: 'a' }, { k: 'c' }]);
    await drain(query);
    expect(await database.query('SELECT k FROM singles ORDER BY k')).toEqual([{ k: 'b' }, { k: 'c' }]);
  });

  describe('from Kafka', () => {
    const kafka = useService('kafka');

    test('each 10-second window of students is one insert into an existing table', async () => {
      const [database, topic] = await Promise.all([createDatabase(mariadb), createTopic(kafka)]);
      // NOW() is fixed for a statement, so it tells the inserts apart.
      await database.query(`CREATE TABLE students (
        id INT PRIMARY KEY, name VARCHAR(20) NOT NULL, inserted DATETIME(6) NOT NULL DEFAULT NOW(6))`);
      const Student = schema({ id: t.int(), name: t.string() });
      const source = kafkaSource({
        brokers: kafka.brokers,
        subscribe: topic.name,
        startingOffsets: 'earliest',
        valueFormat: 'json',
        schema: schema({ line: t.string() }),
      });
      const query = readStream(source)
        .map(Student, ({ line }) => ({ id: Number(line.split(' ')[0]), name: line.split(' ')[1] }))
        .groupBy(processingTimeWindow('10 seconds'))
        .agg({ students: agg.rows() })
        .flatMap(Student, (closed) => closed.students)
        .writeStream({ name: 'students', checkpointLocation: tempFolder() })
        .to(mysqlSink({ name: 'db', url: database.url, table: 'students' }));

      const base = defaultRuntime();
      let nowMs = Math.ceil(Date.now() / 10_000) * 10_000;
      const engine = new Engine(query[PLAN], { ...base, clock: { ...base.clock, nowMs: () => nowMs } });
      onTestFinished(() => engine.close());
      async function after(seconds, ...lines) {
        if (lines.length > 0) await topic.produce(lines.map((line) => JSON.stringify({ line })));
        nowMs += seconds * 1000;
        await engine.tick({ deadline: new Deadline(base.clock) });
        const inserts = await database.query(
          'SELECT GROUP_CONCAT(name ORDER BY id) AS names FROM students GROUP BY inserted ORDER BY inserted',
        );
        return inserts.map((insert) => insert.names);
      }
      expect(await after(0, '1 ann', '2 bo')).toEqual([]);
      expect(await after(9, '3 cy')).toEqual([]);
      expect(await after(2, '4 di')).toEqual(['ann,bo,cy']);
      expect(await after(9)).toEqual(['ann,bo,cy', 'di']);
    });
  });
});

test('daily windows by origin over 3 million flights give 39,952 groups', async () => {
  const sink = memorySink();
  await drain(
    readStream(fileSource({ path: FLIGHTS_3M_PARQUET, format: 'parquet' }))
      .groupBy('origin', window('date', '1 day'))
      .count()
      .writeStream({ name: 'daily', checkpointLocation: tempFolder(), outputMode: 'complete' })
      .to(sink),
  );
  expect(sink.rows()).toHaveLength(39_952);
  expect(sink.rows().reduce((sum, row) => sum + row.count, 0n)).toBe(3_000_000n);
});
