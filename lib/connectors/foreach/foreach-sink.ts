import { ANY_MODE, defaultNameOption } from '../../contracts/plain-sink.ts';
import type { Sink, SinkBatch, WriteContext } from '../../contracts/sink.ts';
import { MillraceError } from '../../core/errors.ts';
import { isRecord } from '../../core/json.ts';
import { declareOptions, type OptionsIn } from '../../core/options.ts';
import type { AnyRow } from '../../core/types.ts';
import { cleanUp, eachRow } from './partition-work.ts';

/** Spark's `ForeachWriter`. Each method may be async, and is awaited before the next call. */
export interface ForeachWriter<Row = AnyRow> {
  /**
   * Called first. `epochId` is the batchId. Return false to skip the partition's rows. If it throws, the batch fails
   * and `close` is not called.
   */
  open?(partitionId: number, epochId: number): unknown;
  /** Called for each row, in order. If it throws, the batch fails. */
  process(row: Row): unknown;
  /** Called last, with what `process` threw, or with null. */
  close?(error: unknown): unknown;
}

/** What `foreachSink` takes: a writer, a way to make one, or only its `process`. */
export type ForeachTarget<Row = AnyRow> =
  ForeachWriter<Row> | { createWriter(): ForeachWriter<Row> } | ((row: Row) => unknown);

const foreachOptions = declareOptions('foreach sink', { name: defaultNameOption('foreach') });

export type ForeachSinkOptions = OptionsIn<typeof foreachOptions>;

/**
 * Makes Spark's foreach sink. It is at-least-once: after a failure, the whole batch is processed again.
 *
 * Each partition of each batch gets a shallow copy of the writer, so what `open` stores on `this` is its own. A copy
 * lacks `#private` fields and shares arrays and objects: for such a class, pass `{ createWriter: () => new Writer() }`.
 */
export function foreachSink<Row = AnyRow>(target: ForeachTarget<Row>, options: ForeachSinkOptions = {}): Sink<Row> {
  const { name } = foreachOptions.parse(options);
  const createWriter = writerFactory(target);
  return {
    name,
    capabilities: ANY_MODE,
    exists: async () => false,
    async addBatch(batchId, batch, context) {
      for (const partition of await batch.partitions()) await feed(createWriter(), partition, batchId, batch, context);
    },
  };
}

function writerFactory<Row>(target: ForeachTarget<Row>): () => ForeachWriter<Row> {
  if (typeof target === 'function') return () => ({ process: target });
  if (isRecord(target) && 'createWriter' in target) return () => target.createWriter();
  if (typeof target?.process !== 'function') {
    throw new MillraceError(
      'INVALID_OPTION',
      'foreach sink: give a function of a row, a writer with process(row), or { createWriter }.',
    );
  }
  return () => Object.create(Object.getPrototypeOf(target), Object.getOwnPropertyDescriptors(target));
}

async function feed<Row>(
  writer: ForeachWriter<Row>,
  partition: number,
  batchId: number,
  batch: SinkBatch<Row>,
  context: WriteContext,
): Promise<void> {
  // Only false skips: an `open` that forgets to return must not drop rows.
  const wantsRows = (await writer.open?.(partition, batchId)) !== false;
  try {
    if (wantsRows) await eachRow(batch, partition, context, (row) => writer.process(row));
  } catch (error) {
    await cleanUp("The foreach writer's close", () => writer.close?.(error), context);
    throw error;
  }
  await writer.close?.(null);
}
