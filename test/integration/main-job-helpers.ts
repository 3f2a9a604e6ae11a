import { expect, onTestFinished, vi } from 'vitest';
import { flights as flightsQuery } from '../../functions/flights.ts';
import { systemClock } from '../../lib/core/clock.ts';
import { Engine } from '../../lib/engine/engine.ts';
import { invoke } from '../../lib/lambda/invoke.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { defaultRuntime } from '../../lib/runtime/default-runtime.ts';
import { download } from '../../scripts/demo/read-back.ts';
import { mskEvent, PARTITIONS, recordsOf } from '../../scripts/demo/records.ts';
import { loadFlights, run, tempFolder, topicOf, usePython, useService } from '../services/index.ts';

export const TIMEOUT_MS = 120_000;
export const FLIGHTS = await loadFlights();
const RECORDS = recordsOf(FLIGHTS);

export async function useMainJob() {
  const names = ['s3', 'dynamodb', 'kafka', 'mariadb'];
  const services = Object.fromEntries(names.map((name) => [name, useService(name)]));
  const python = await usePython('pyarrow');
  return { services, python };
}

/** The event for a range of the flights: they are in it, or kcat has put them in the topic. */
export async function eventFor(job, from, to) {
  const records = RECORDS.slice(from, to);
  if (job.delivery === 'push') return mskEvent(job.topic, records);
  for (let partition = 0; partition < PARTITIONS; partition++) {
    const own = records.filter((record) => record.partition === partition);
    await topicOf(job.kafka, job.topic).produce(own, { partition });
  }
  return {};
}

/** The main job in this process, with its own connections, as in a new sandbox. `alter` may wrap its plan and runtime. */
export function functionFor(job, { clock = systemClock, alter = (parts) => parts } = {}) {
  const { plan, runtime } = alter({
    plan: flightsQuery(job.delivery, job.env)[PLAN],
    runtime: { ...defaultRuntime(() => {}), clock, reveal: async (text) => (text.id ? job.database.url : text) },
  });
  const engine = new Engine(plan, runtime);
  onTestFinished(() => engine.close());
  const context = { getRemainingTimeInMillis: () => TIMEOUT_MS };
  return { invoke: (event) => invoke(engine, event, { clock, context }), close: () => engine.close() };
}

const READ_PARQUET = `
import json, sys, pyarrow.dataset
print(json.dumps(pyarrow.dataset.dataset(sys.argv[1], partitioning='hive').to_table().to_pylist(), default=str))`;

/** The rows below a prefix, by pyarrow. */
export async function parquetRows(python, bucket, prefix) {
  const folder = tempFolder();
  await download(bucket, prefix, folder);
  return JSON.parse(await run(python, ['-c', READ_PARQUET, folder]));
}

/** Reads each sink with pyarrow, mariadb or kcat, and compares it with the input, row by row. */
export async function expectEachFlightOnce(job, python) {
  const digits = (time) => time.replace(/\D/g, '');
  const lineOf = ({ departed, day, origin, destination, delay, distance }) =>
    [digits(departed).slice(0, 12), digits(day).slice(0, 8), origin, destination, delay, distance].join();
  const input = FLIGHTS.map((flight) => ({ ...flight, departed: flight.date, day: flight.date }));
  const late = input.filter(({ delay }) => delay >= 15);
  const check = (rows, wanted, totals) => {
    expect([rows.length, rows.reduce((sum, { delay }) => sum + Number(delay), 0)]).toEqual(totals);
    expect(rows.map(lineOf).sort()).toEqual(wanted.map(lineOf).sort());
  };
  check(await parquetRows(python, job.lake, `flights-${job.delivery}/`), input, [20_000, 154_078]);
  check(await job.database.query(`SELECT * FROM flights_${job.delivery}`), input, [20_000, 154_078]);
  // The broker writes a transaction's marker just after it has answered the commit.
  await vi.waitFor(
    async () => {
      const alerts = await topicOf(job.kafka, job.alertTopic).consume();
      check(
        alerts.map(({ value }) => JSON.parse(value)),
        late,
        [4551, 220_193],
      );
    },
    { timeout: 20_000 },
  );
}
