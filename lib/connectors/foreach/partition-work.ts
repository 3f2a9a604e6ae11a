import type { Environment } from '../../contracts/environment.ts';
import type { SinkBatch, SinkContext } from '../../contracts/sink.ts';
import { messageOf } from '../../core/errors.ts';

/** Runs a user's `abort` or `close` after a failure. If that fails too, the first error is the one to report. */
export async function cleanUp(what: string, action: () => unknown, environment: Environment): Promise<void> {
  try {
    await action();
  } catch (error) {
    environment.warn(`${what} failed after an earlier error: ${messageOf(error)}`);
  }
}

/** Hands a partition's rows to a user's writer, one at a time, and stops when the invocation's time is up. */
export async function eachRow<Row>(
  batch: SinkBatch<Row>,
  partition: number,
  { deadline }: SinkContext,
  write: (row: Row) => unknown,
): Promise<void> {
  for await (const rows of batch.chunks(partition)) {
    for (const row of rows) {
      deadline.throwIfPassed();
      await write(row);
    }
  }
}
