import * as z from 'zod';
import type { Sink, SinkBatch, SinkCapabilities, WriteContext, WriteResult } from '../../contracts/sink.ts';
import { declareOptions, nameOption } from '../../core/options.ts';
import type { AnyRow } from '../../core/types.ts';
import { cleanUp, eachRow } from './partition-work.ts';

/** Spark's `DataWriter`: it writes one partition of one batch. Each method may be async. */
export interface DataWriter<Row, Message> {
  write(row: Row): unknown;
  /** Called after the last row. Keep the rows hidden until the job's `commit`, which gets this message. */
  commit(): Message | Promise<Message>;
  /** Called when `write` or `commit` threw. */
  abort?(): unknown;
  /** Called last, after `commit` or `abort`. */
  close?(): unknown;
}

/** A `WriteContext` that also names the batch. */
export interface EpochContext extends WriteContext {
  /** The batchId. */
  readonly epochId: number;
}

/** The job's side of Spark DataSource V2's write protocol. */
export interface WriteProtocol<Row, Message> extends Pick<Sink<Row>, 'name' | 'open' | 'exists' | 'check' | 'close'> {
  /** Default: append mode only, no truncate, at-least-once. */
  readonly capabilities?: Partial<SinkCapabilities>;
  /** Called for each source partition that has rows in the batch, in ascending order. */
  createWriter(
    partitionId: number,
    context: EpochContext,
  ): DataWriter<Row, Message> | Promise<DataWriter<Row, Message>>;
  /**
   * Makes the batch visible. Called once every writer has committed; for an empty batch, with no messages. It may be
   * called again for an epoch: to be exactly-once, store the epochId with the rows, as `Sink.addBatch` describes.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: a method with no return statement must fit.
  commit(messages: readonly Message[], context: EpochContext): WriteResult | void | Promise<WriteResult | void>;
  /**
   * Called when a writer or `commit` threw, with the messages of the writers that committed. A `commit` that threw may
   * have landed all the same. It is not called when the process dies.
   */
  abort?(messages: readonly Message[], context: EpochContext): unknown;
}

const callback = z.custom<unknown>((value) => typeof value === 'function', 'Give a function');

const declaration = declareOptions('writerSink', {
  name: nameOption.describe("It is the sink's durable identity."),
  createWriter: callback,
  commit: callback,
  capabilities: z
    .strictObject({
      outputModes: z.array(z.enum(['append', 'update', 'complete'])).default(['append']),
      truncate: z.boolean().default(false),
      guarantee: z.enum(['exactly-once', 'at-least-once']).default('at-least-once'),
    })
    .prefault({}),
});

/** Builds a sink from a writer for each partition and a job-level `commit` or `abort`, as in Spark's DataSource V2. */
export function writerSink<Row = AnyRow, Message = unknown>(protocol: WriteProtocol<Row, Message>): Sink<Row> {
  const { name, capabilities } = declaration.parse({
    name: protocol.name,
    createWriter: protocol.createWriter,
    commit: protocol.commit,
    capabilities: protocol.capabilities,
  });
  return {
    name,
    capabilities,
    open: protocol.open?.bind(protocol),
    exists: protocol.exists?.bind(protocol),
    check: protocol.check?.bind(protocol),
    close: protocol.close?.bind(protocol),
    async addBatch(epochId, batch, writeContext) {
      const context = { ...writeContext, epochId };
      const messages: Message[] = [];
      try {
        for (const partition of await batch.partitions()) {
          const writer = await protocol.createWriter(partition, context);
          messages.push(await writePartition(writer, partition, batch, context));
          await writer.close?.();
        }
        return await protocol.commit(messages, context);
      } catch (error) {
        await cleanUp(`The abort of sink ${name}`, () => protocol.abort?.(messages, context), context);
        throw error;
      }
    },
  };
}

async function writePartition<Row, Message>(
  writer: DataWriter<Row, Message>,
  partition: number,
  batch: SinkBatch<Row>,
  context: WriteContext,
): Promise<Message> {
  try {
    await eachRow(batch, partition, context, (row) => writer.write(row));
    return await writer.commit();
  } catch (error) {
    await cleanUp(`The abort of partition ${partition}'s writer`, () => writer.abort?.(), context);
    await cleanUp(`The close of partition ${partition}'s writer`, () => writer.close?.(), context);
    throw error;
  }
}
