// `npm run chaos [-- --short] [-- --seed N]`. docs/testing.md says what it does.
import { randomInt } from 'node:crypto';
import { constants } from 'node:os';
import { parseArgs } from 'node:util';
import { Input } from './input.ts';
import { chanceFor, faultsOf, PARTITIONS, SIZES, WORKERS } from './plan.ts';
import { readSinks } from './read-back.ts';
import { type Rig, startRig } from './rig.ts';
import { minimumsOf, problemsOf, Tally } from './verdict.ts';
import { type Run, Worker } from './worker.ts';

const REPORT_EVERY_MS = 30_000;
const BATCHES_PER_TOP_UP = 10;

const { values } = parseArgs({ options: { short: { type: 'boolean' }, seed: { type: 'string' } } });
const size = SIZES[values.short ? 'short' : 'full'];
const seed = Number(values.seed ?? randomInt(1_000_000));
if (!Number.isSafeInteger(seed)) throw new Error('--seed takes a whole number.');

const seconds = (): string => `${Math.round(process.uptime())} s`;
const figure = (count: number): string => count.toLocaleString('en-US').padStart(11);

/** Servers, workers and folders are all ended by exit listeners. */
function finish(problems: readonly string[]): never {
  for (const problem of problems) console.log(`FAILED: ${problem}`);
  console.log(`${problems.length === 0 ? 'Passed' : 'Failed'} in ${seconds()}, with seed ${seed}.`);
  process.exit(problems.length === 0 ? 0 : 1);
}

/** The errors in the workers' logs. Every fault here passes, so one that says a retry cannot help is wrong. */
function failuresIn({ sandboxes }: Rig): { code: string; retryable: boolean; message: string }[] {
  const lines = sandboxes.flatMap(({ log }) => log.split('\n').slice(0, -1));
  return lines.filter((line) => line.startsWith('{"level":"ERROR"')).map((line) => JSON.parse(line));
}

async function inflictFaults(rig: Rig, input: Input, tally: Tally): Promise<void> {
  const faults = faultsOf(size, chanceFor(seed, 'faults'));
  const total = faults.length;
  // Input is sent only while the broker is up, so that the input itself is beyond doubt.
  let chores = Promise.resolve();
  let isToppingUp = false;
  let isDraining = false;
  const run: Run = {
    rig,
    tally,
    restart: (server) => (chores = chores.then(() => rig.restart(server))),
    ranDry() {
      if (isToppingUp || isDraining) return;
      isToppingUp = true;
      const records = size.batchRecords * WORKERS * BATCHES_PER_TOP_UP;
      chores = chores.then(() => input.send(records)).finally(() => (isToppingUp = false));
    },
  };
  const workers = Array.from({ length: WORKERS }, (_, at) => new Worker(at, run, chanceFor(seed, `worker ${at}`)));
  const report = setInterval(
    () => console.log(`${seconds()}: fault ${total - faults.length} of ${total}`),
    REPORT_EVERY_MS,
  );
  await Promise.all(
    workers.map(async (worker) => {
      for (let fault = faults.pop(); fault; fault = faults.pop()) await worker.suffer(fault);
    }),
  );
  isDraining = true;
  await chores;
  // One more batch for each lane settles any transaction that a dead worker left open, which would hold up the reader.
  await input.send(PARTITIONS);
  await Promise.all(workers.map((worker) => worker.drain()));
  clearInterval(report);
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
process.on('uncaughtException', (error) => finish([error.stack ?? String(error)]));
console.log(`Seed ${seed}: ${WORKERS} workers on ${PARTITIONS} partitions, for at most ${size.limitMinutes} minutes.`);
let started: Rig | undefined;
setTimeout(() => {
  const last = started ? failuresIn(started).slice(-WORKERS) : [];
  finish([`it did not end within ${size.limitMinutes} minutes`, ...last.map(({ message }) => message)]);
}, size.limitMinutes * 60_000);

const rig = await startRig(size, chanceFor(seed, 'relays'));
started = rig;
const [input, tally] = [new Input(rig.kafka), new Tally()];
await input.send(size.records);
console.log(`${seconds()}: the servers are up, and the input is sent`);
await inflictFaults(rig, input, tally);
const findings = await readSinks(rig, input);

const failures = failuresIn(rig);
for (const { code } of failures) tally.add(`invocations that failed with ${code}`);
console.log(`\n${figure(input.count)}  records sent\n${figure(rig.sandboxes.length)}  processes started`);
for (const name of new Set([...minimumsOf(size).keys(), ...tally.counts.keys()])) {
  console.log(`${figure(tally.of(name))}  ${name}`);
}
console.log();
for (const [sink, { rows, lost, duplicated, foreign }] of Object.entries(findings)) {
  console.log(`${figure(rows)}  rows in ${sink}: ${lost} lost, ${duplicated} duplicated, ${foreign} foreign`);
}
console.log();
const lasting = new Set(failures.filter(({ retryable }) => !retryable).map(({ message }) => message));
finish([...problemsOf(size, tally, findings), ...[...lasting].map((message) => `not retryable: ${message}`)]);
