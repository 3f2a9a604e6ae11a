import { checkedFanOut, createInput } from '../fan-out.ts';
import type { Lab } from '../lab.ts';
import { alternate, median, ms, type Outcome, percentile, versusSpark } from '../measure.ts';
import type { Worker } from '../worker.ts';

const BATCH_ROWS = 100;
const BATCHES = 40;

/** The time of one small batch, from asking for offsets to the commit. */
export async function latency(lab: Lab): Promise<Outcome> {
  const input = await createInput(lab, (lab.scaled(BATCHES) + 1) * BATCH_ROWS);
  const launch = await lab.millrace('fan-out');
  await using spark = (await lab.spark('1g'))();
  await using local = launch();
  await using onAws = launch();
  // A query's first batch also opens its connections.
  const timed = (worker: Worker, isOnAws: boolean) => (): Promise<number[]> =>
    checkedFanOut(lab, input, { batchRows: BATCH_ROWS, isOnAws }, async ({ job }) =>
      (await worker.run(job)).batchMs.slice(1),
    );
  const samples = await alternate(
    { runs: lab.runs, warmUps: 1 },
    { spark: timed(spark, false), millrace: timed(local, false), onAws: timed(onAws, true) },
  );

  const medians = (ours: number[][]): { millrace: number[]; spark: number[] } => ({
    millrace: ours.map(median),
    spark: samples.spark.map(median),
  });
  const p99 = (runs: number[][]): number[] => [percentile(runs.flat(), 0.99)];
  const title = `Batches of ${BATCH_ROWS} records, warm`;
  const findings = [
    versusSpark(`${title}, median`, medians(samples.millrace), ms, 5),
    versusSpark(`${title}, p99`, { millrace: p99(samples.millrace), spark: p99(samples.spark) }, ms),
    versusSpark(`${title}, median with S3 and DynamoDB`, medians(samples.onAws), ms),
  ];
  return { findings, samples };
}
