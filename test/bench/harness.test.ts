import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkedFanOut, createInput, type Input } from '../../bench/fan-out.ts';
import { Lab } from '../../bench/lab.ts';
import type { Worker } from '../../bench/worker.ts';
import { useService } from '../services/index.ts';

const services = Object.fromEntries(['s3', 'dynamodb', 'kafka', 'mariadb'].map((name) => [name, useService(name)]));
let lab: Lab;
let input: Input;
let worker: Worker;

beforeAll(async () => {
  lab = new Lab({ ...services, env: {}, missing: {} }, { runs: 1, scale: 1 });
  [input, worker] = await Promise.all([createInput(lab, 200), lab.millrace('fan-out').then((launch) => launch())]);
});

afterAll(async () => {
  await worker?.[Symbol.asyncDispose]();
  lab?.close();
});

test('the bundled fan-out reports a time for each batch, and passes the checks', async () => {
  const report = await checkedFanOut(lab, input, { batchRows: 100 }, ({ job }) => worker.run(job));
  expect(report.batchMs).toHaveLength(2);
});

test('a run with one wrong value does not count', async () => {
  const spoiled = checkedFanOut(lab, input, {}, async ({ job, database }) => {
    await worker.run(job);
    await database.query('UPDATE flights SET delay = delay + 1 WHERE id = 7');
  });
  await expect(spoiled).rejects.toThrow('The MySQL table is wrong');
});
