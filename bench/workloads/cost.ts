import { startAwsMeter, type Usage } from '../aws-meter.ts';
import { checkedFanOut, createInput } from '../fan-out.ts';
import type { Lab, Launch } from '../lab.ts';
import { count, markdownTable, median, megabytes, ms, type Outcome, sum, totalMs } from '../measure.ts';
import { type Bill, billFor, FLINK_A_MONTH, GLUE_A_MONTH, HOURS_A_MONTH } from '../prices.ts';

/** The size at which Lambda gives a function one whole core. */
const FUNCTION_MB = 1769;
/** Every eighth batch also saves a page of history. */
const BATCHES = 8;
const MAX_DYNAMODB_CALLS = 3;
const MINUTES_A_MONTH = HOURS_A_MONTH * 60;

/** A schedule fires once a minute. */
const LOADS = [
  { batchRows: 600, batchesAMinute: 1 },
  { batchRows: 60_000, batchesAMinute: 1 },
  { batchRows: 200_000, batchesAMinute: 3 },
] as const;

interface Metered {
  readonly batchRows: number;
  readonly batchesAMinute: number;
  readonly batchMs: readonly number[];
  readonly usages: readonly Usage[];
  readonly idle: Usage;
  readonly peakMb: number;
}

/** Counts the fan-out's AWS requests and times its batches at three loads, and prices both. */
export async function cost(lab: Lab): Promise<Outcome> {
  const launch = await lab.millrace('fan-out');
  const loads: Metered[] = [];
  for (const load of LOADS) loads.push({ ...load, ...(await meter(lab, launch, lab.scaled(load.batchRows))) });

  const calls = Math.max(...loads.flatMap(({ usages }) => usages.map((usage) => usage.dynamoCalls)));
  const idleReads = Math.max(...loads.map(({ idle }) => idle.readUnits + idle.s3Gets));
  const idleWrites = Math.max(...loads.map(({ idle }) => idle.writeUnits + idle.s3Puts + idle.s3Deletes));
  const findings = [
    {
      what: 'DynamoDB calls in a warm batch',
      millrace: String(calls),
      target: `at most ${MAX_DYNAMODB_CALLS}`,
      isMet: calls <= MAX_DYNAMODB_CALLS,
    },
    {
      what: 'AWS requests in an idle Kafka tick',
      millrace: `${idleReads} read, ${idleWrites} writes`,
      target: 'no write',
      isMet: idleWrites === 0,
    },
  ];
  return { findings, samples: loads, appendix: [batchTable(loads), monthTable(loads), breakEven(loads)].join('\n\n') };
}

async function meter(lab: Lab, launch: Launch, batchRows: number): Promise<Omit<Metered, 'batchesAMinute'>> {
  const input = await createInput(lab, batchRows * (1 + BATCHES));
  using aws = await startAwsMeter(lab.services);
  await using worker = launch({ memoryMb: FUNCTION_MB, env: aws.env });
  return await checkedFanOut(lab, input, { batchRows, isOnAws: true }, async ({ job }) => {
    const [batchMs, usages]: [number[], Usage[]] = [[], []];
    await worker.run(job, 1);
    aws.take();
    for (let batch = 0; batch < BATCHES; batch++) {
      batchMs.push(totalMs(await worker.run(job, 1)));
      usages.push(aws.take());
    }
    if ((await worker.run(job, 1)).batchMs.length > 0) throw new Error('The tick that should be idle ran a batch.');
    return { batchRows, batchMs, usages, idle: aws.take(), peakMb: worker.peakMb() };
  });
}

function meanUsage({ usages }: Metered): Usage {
  const mean = (kind: keyof Usage): number => sum(usages.map((usage) => usage[kind])) / usages.length;
  return {
    dynamoCalls: mean('dynamoCalls'),
    readUnits: mean('readUnits'),
    writeUnits: mean('writeUnits'),
    s3Puts: mean('s3Puts'),
    s3Gets: mean('s3Gets'),
    s3Deletes: mean('s3Deletes'),
  };
}

function batchBill(load: Metered): Bill {
  return billFor(FUNCTION_MB, median(load.batchMs), meanUsage(load));
}

function batchTable(loads: readonly Metered[]): string {
  return markdownTable(
    ['Records a batch', 'Time', 'Peak memory', 'DynamoDB write units', 'S3 PUT, COPY and LIST', 'S3 GET'],
    loads.map((load) => {
      const { writeUnits, s3Puts, s3Gets } = meanUsage(load);
      const requests = [writeUnits, s3Puts, s3Gets].map((mean) => mean.toFixed(1));
      return [count(load.batchRows), ms(median(load.batchMs)), megabytes(load.peakMb), ...requests];
    }),
  );
}

function monthTable(loads: readonly Metered[]): string {
  const dollars = (amount: number): string => `$${amount.toFixed(2)}`;
  return markdownTable(
    ['Records a second', 'Batches a minute', 'Lambda', 'DynamoDB', 'S3', 'Millrace in all', 'Glue', 'Managed Flink'],
    loads.map((load) => {
      const { lambda, dynamodb, s3, total } = batchBill(load);
      const monthly = [lambda, dynamodb, s3, total].map((each) => each * load.batchesAMinute * MINUTES_A_MONTH);
      const rate = count((load.batchRows * load.batchesAMinute) / 60);
      return [rate, String(load.batchesAMinute), ...[...monthly, GLUE_A_MONTH, FLINK_A_MONTH].map(dollars)];
    }),
  );
}

function breakEven(loads: readonly Metered[]): string {
  const budget = Math.min(GLUE_A_MONTH, FLINK_A_MONTH);
  const rows = loads.map((load) => {
    const batchesASecond = budget / batchBill(load).total / (MINUTES_A_MONTH * 60);
    return [
      count(load.batchRows),
      batchesASecond.toFixed(2),
      count(Number((batchesASecond * load.batchRows).toPrecision(2))),
    ];
  });
  return markdownTable(
    ['Records a batch', `Batches a second for $${budget.toFixed(0)} a month`, 'Records a second'],
    rows,
  );
}
