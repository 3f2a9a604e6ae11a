import { stat } from 'node:fs/promises';
import { checkedFanOut, createInput, type Variant } from '../fan-out.ts';
import type { Lab, Launch } from '../lab.ts';
import { alternate, count, median, megabytes, type Outcome, seconds, versusSpark } from '../measure.ts';

const ROWS = 51_000;
const MAX_FIRST_READ_MS = 700;
const MAX_ZIP_MB = 40;

interface Sample {
  readonly firstReadMs: number;
  readonly commitMs: number;
  readonly peakMb: number;
}

/** A new process for each run, timed from before it is started. */
export async function cold(lab: Lab): Promise<Outcome> {
  const input = await createInput(lab, lab.scaled(ROWS));
  const [millrace, spark] = [await lab.millrace('fan-out'), await lab.spark('1g')];
  const fromStart = (launch: Launch, variant: Variant) => (): Promise<Sample> =>
    checkedFanOut(lab, input, variant, async ({ job }) => {
      await using worker = launch();
      const { firstReadAtMs, committedAtMs } = await worker.run(job);
      const { startedAtMs } = worker;
      return {
        firstReadMs: firstReadAtMs - startedAtMs,
        commitMs: committedAtMs - startedAtMs,
        peakMb: worker.peakMb(),
      };
    });
  const samples = await alternate(
    { runs: lab.runs, warmUps: 0 },
    { spark: fromStart(spark, {}), millrace: fromStart(millrace, {}), onAws: fromStart(millrace, { isOnAws: true }) },
  );
  const zipMb = (await stat(await lab.bundle('fan-out', true))).size / 2 ** 20;

  const of = (measure: keyof Sample, ours = samples.millrace): { millrace: number[]; spark: number[] } => ({
    millrace: ours.map((sample) => sample[measure]),
    spark: samples.spark.map((sample) => sample[measure]),
  });
  const firstRead = of('firstReadMs', samples.onAws);
  const title = `Fan-out of ${count(input.rows)} records`;
  const findings = [
    versusSpark(`${title}, process start to commit`, of('commitMs'), seconds, 5),
    versusSpark(`${title}, the same with S3 and DynamoDB`, of('commitMs', samples.onAws), seconds),
    versusSpark(`${title}, peak memory`, of('peakMb'), megabytes, 4),
    {
      ...versusSpark('Cold start to the first read, with S3 and DynamoDB', firstRead, seconds),
      target: `under ${seconds(MAX_FIRST_READ_MS)}`,
      isMet: median(firstRead.millrace) < MAX_FIRST_READ_MS,
    },
    {
      what: 'Zip of the fan-out',
      millrace: megabytes(zipMb),
      target: `under ${MAX_ZIP_MB} MB`,
      isMet: zipMb < MAX_ZIP_MB,
    },
  ];
  return { findings, samples };
}
