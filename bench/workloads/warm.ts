import { checkedFanOut, createInput, type Variant } from '../fan-out.ts';
import { prepareFloor } from '../floor.ts';
import type { Lab } from '../lab.ts';
import { alternate, count, median, megabytes, type Outcome, seconds, totalMs, versusSpark } from '../measure.ts';
import type { Worker } from '../worker.ts';

const ROWS = 1_000_000;
const MAX_TIMES_FLOOR = 2;

/** Each contender keeps one process for all its runs. */
export async function warm(lab: Lab): Promise<Outcome> {
  const input = await createInput(lab, lab.scaled(ROWS));
  const [launch, floor] = [await lab.millrace('fan-out'), await prepareFloor(lab, input)];
  await using spark = (await lab.spark('1g'))();
  await using plain = launch();
  await using mapping = launch();
  const timed = (worker: Worker, variant: Variant) => (): Promise<number> =>
    checkedFanOut(lab, input, variant, async ({ job }) => totalMs(await worker.run(job)));
  const samples = await alternate(
    { runs: lab.runs, warmUps: 1 },
    {
      spark: timed(spark, {}),
      millrace: timed(plain, {}),
      floor: () => checkedFanOut(lab, input, {}, floor),
      mapping: timed(mapping, { hasCallback: true }),
    },
  );
  const peaksMb = { millrace: [plain.peakMb()], spark: [spark.peakMb()] };

  const title = `Fan-out of ${count(input.rows)} records, warm`;
  const rate = (timeMs: number): string => `${count((input.rows / timeMs) * 1000)} rows/s`;
  const [oursMs, floorMs] = [median(samples.millrace), median(samples.floor)];
  const findings = [
    versusSpark(title, samples, rate, 1.5),
    {
      what: `${title}, against the floor`,
      millrace: seconds(oursMs),
      beside: `floor ${seconds(floorMs)}`,
      ratio: `${(oursMs / floorMs).toFixed(2)}x its time`,
      target: `at most ${MAX_TIMES_FLOOR}x`,
      isMet: oursMs <= floorMs * MAX_TIMES_FLOOR,
    },
    versusSpark(`${title}, with a \`map\` callback`, { ...samples, millrace: samples.mapping }, rate),
    versusSpark(`${title}, peak memory`, peaksMb, megabytes, 4),
  ];
  return { findings, samples: { ...samples, peaksMb, mappingPeakMb: mapping.peakMb() } };
}
