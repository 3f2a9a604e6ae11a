/**
 * What state costs: a warm batch against few and many keys, a cold restore, and growth under a watermark.
 * DuckDB is sized as in a 1 GB function, and the state is in a local folder. It exits with 1 when a target is missed.
 */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Sink } from '../lib/contracts/sink.ts';
import type { Source } from '../lib/contracts/source.ts';
import { Deadline } from '../lib/core/deadline.ts';
import { Engine } from '../lib/engine/engine.ts';
import { agg, type BatchProgress, type Query, type RowOf, readStream, schema, t, window } from '../lib/index.ts';
import { PLAN } from '../lib/plan/query.ts';
import { defaultRuntime } from '../lib/runtime/default-runtime.ts';
import { bytesOf } from '../lib/stores/bodies.ts';

const FUNCTION_MB = 1024;
const BATCH_ROWS = 1000;
const WARM_BATCHES = 100;
const WATERMARK_BATCHES = 1000;
const [FEW_KEYS, MANY_KEYS] = [1000, 1_000_000];

const Event = schema({ user: t.string(), amount: t.bigint(), at: t.timestamp() });
const nowhere: Sink = {
  name: 'nowhere',
  capabilities: { outputModes: ['append', 'update'], truncate: false, guarantee: 'at-least-once' },
  addBatch: async () => undefined,
};

/** Batch 0 has `keys` rows, one for each key. Every later one has `rows` of them, scattered, and is a second later. */
function events(keys: number, rows: () => number): Source<RowOf<typeof Event>> {
  return {
    format: 'bench',
    schema: () => Event,
    latestOffset: (start) => ({ end: Number(start) + 1 }),
    async read({ start }, into) {
      const batch = Number(start);
      await into.addSql(
        `SELECT md5(((${batch * BATCH_ROWS} + range) * 7919 % ${keys})::VARCHAR) AS user, range AS amount,
           to_timestamp(${1_700_000_000 + batch}) AS "at" FROM range(${batch === 0 ? keys : rows()})`,
      );
    },
  };
}

function totals(folder: string, keys: number, rows = (): number => BATCH_ROWS): Query {
  return readStream(events(keys, rows))
    .groupBy('user')
    .agg({ n: agg.count(), total: agg.sum('amount'), latest: agg.max('at') })
    .writeStream({ name: `totals-${keys}`, checkpointLocation: folder, outputMode: 'update' })
    .to(nowhere);
}

interface Sample {
  readonly wallMs: number;
  readonly cpuMs: number;
  readonly stateBytesWritten: number;
  readonly state: BatchProgress['state'];
}

/** A warm process for a query. `next` runs one batch. */
function warm(query: Query): { next(): Promise<Sample>; close(): Promise<void> } {
  const base = defaultRuntime();
  let stateBytesWritten = 0;
  const engine = new Engine(query[PLAN], {
    ...base,
    async openObjects(location) {
      const store = await base.openObjects(location);
      const put = store.put.bind(store);
      store.put = async (key, body) => {
        if (key.endsWith('state.parquet')) stateBytesWritten += (await bytesOf(body)).length;
        await put(key, body);
      };
      return store;
    },
  });
  return {
    async next() {
      stateBytesWritten = 0;
      const [startedAtMs, cpu] = [performance.now(), process.cpuUsage()];
      const { batches } = await engine.tick({ deadline: new Deadline(base.clock), maxBatches: 1 });
      const { user, system } = process.cpuUsage(cpu);
      const wallMs = performance.now() - startedAtMs;
      return { wallMs, cpuMs: (user + system) / 1000, stateBytesWritten, state: batches[0]?.state };
    },
    close: () => engine.close(),
  };
}

function mean(samples: readonly Sample[], measure: Exclude<keyof Sample, 'state'>): number {
  return samples.reduce((sum, sample) => sum + sample[measure], 0) / samples.length;
}

function report(isMet: boolean, text: string): void {
  console.log(`${isMet ? 'ok    ' : 'MISSED'} ${text}`);
  if (!isMet) process.exitCode = 1;
}

/** Means, not medians, so that compaction is paid for. The two take turns, so that other load hits both alike. */
async function warmBatches(folder: string): Promise<void> {
  let rows = BATCH_ROWS;
  const [few, many] = [warm(totals(folder, FEW_KEYS)), warm(totals(folder, MANY_KEYS, () => rows))];
  await few.next();
  const snapshotBytes = (await many.next()).stateBytesWritten;
  const [small, large, tenth]: [Sample[], Sample[], Sample[]] = [[], [], []];
  for (let batch = 0; batch < WARM_BATCHES; batch++) {
    small.push(await few.next());
    large.push(await many.next());
  }
  rows = BATCH_ROWS / 10;
  for (let batch = 0; batch < WARM_BATCHES; batch++) tenth.push(await many.next());
  await Promise.all([few.close(), many.close()]);
  for (const measure of ['wallMs', 'cpuMs'] as const) {
    const [fewMs, manyMs] = [mean(small, measure), mean(large, measure)];
    const times = `${fewMs.toFixed(0)} ms against 1,000 keys, ${manyMs.toFixed(0)} ms against 1M`;
    report(
      manyMs <= fewMs * 3,
      `Warm batch, ${measure.slice(0, -2)} time: ${times} (${(manyMs / fewMs).toFixed(2)}x; at most 3x)`,
    );
  }
  const [bytes, tenthBytes] = [mean(large, 'stateBytesWritten'), mean(tenth, 'stateBytesWritten')];
  report(
    bytes < snapshotBytes / 100 && tenthBytes < bytes / 3,
    `State written by a batch: ${kb(bytes)} for 1,000 keys, ${kb(tenthBytes)} for 100; all 1M take ${kb(snapshotBytes)}`,
  );
}

/** Runs in a process of its own, so that its peak memory is the restore's. */
async function coldRestore(folder: string): Promise<void> {
  const cold = warm(totals(folder, MANY_KEYS));
  const { wallMs, state } = await cold.next();
  await cold.close();
  const peakMb = process.resourceUsage().maxRSS / 1024;
  report(
    state?.rows === MANY_KEYS && peakMb < FUNCTION_MB,
    `Cold restore of ${state?.rows} keys and one batch: ${wallMs.toFixed(0)} ms, peak memory ${peakMb.toFixed(0)} MB`,
  );
}

async function underWatermark(folder: string): Promise<void> {
  const query = readStream(events(FEW_KEYS, () => BATCH_ROWS / 10))
    .withWatermark('at', '30 seconds')
    .groupBy('user', window('at', '10 seconds'))
    .count();
  const run = warm(query.writeStream({ name: 'windows', checkpointLocation: folder }).to(nowhere));
  const samples: Sample[] = [];
  for (let batch = 0; batch < WATERMARK_BATCHES; batch++) samples.push(await run.next());
  await run.close();
  const peak = (part: readonly Sample[], of: 'rows' | 'sizeBytes'): number =>
    Math.max(...part.map((sample) => sample.state?.[of] ?? Number.NaN));
  const [early, late] = [samples.slice(100, 200), samples.slice(-100)];
  report(
    peak(late, 'rows') <= peak(early, 'rows') && peak(late, 'sizeBytes') <= peak(early, 'sizeBytes') * 1.1,
    `With a watermark, peak state in batches 100-199: ${peak(early, 'rows')} rows, ${kb(peak(early, 'sizeBytes'))}; ` +
      `in 900-999: ${peak(late, 'rows')} rows, ${kb(peak(late, 'sizeBytes'))}`,
  );
}

function kb(bytes: number): string {
  return `${(bytes / 1024).toFixed(0)} KB`;
}

process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE = String(FUNCTION_MB);
const [restoreFrom] = process.argv.slice(2);
if (restoreFrom) {
  await coldRestore(restoreFrom);
} else {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-bench-'));
  try {
    await warmBatches(folder);
    execFileSync(process.execPath, [import.meta.filename, folder], { stdio: 'inherit' });
    await underWatermark(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
