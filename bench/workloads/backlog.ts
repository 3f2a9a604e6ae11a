import { checkedFanOut, createInput } from '../fan-out.ts';
import type { Lab } from '../lab.ts';
import { count, megabytes, type Outcome, totalMs } from '../measure.ts';

const ROWS = 10_000_000;
const FUNCTION_MB = 512;

/** One run: memory that grows with the input shows over its forty batches. */
export async function backlog(lab: Lab): Promise<Outcome> {
  const input = await createInput(lab, lab.scaled(ROWS));
  await using worker = (await lab.millrace('fan-out'))({ memoryMb: FUNCTION_MB });
  const report = await checkedFanOut(lab, input, { isOnAws: true }, ({ job }) => worker.run(job));
  const peakMb = worker.peakMb();
  const finding = {
    what: `Fan-out of ${count(input.rows)} records as a ${FUNCTION_MB} MB function with S3 and DynamoDB, peak memory`,
    millrace: megabytes(peakMb),
    target: `at most ${FUNCTION_MB} MB`,
    isMet: peakMb <= FUNCTION_MB,
  };
  return { findings: [finding], samples: { peakMb, totalMs: totalMs(report), batchMs: report.batchMs } };
}
