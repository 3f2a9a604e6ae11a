import type { ObjectStore } from '../../../contracts/object-store.ts';
import type { Sink, SinkBatch, SinkContext, WriteContext, WriteResult } from '../../../contracts/sink.ts';
import { settleAll } from '../../../core/settle.ts';
import { BatchEncoder } from './encode.ts';
import { type Head, PRIVATE_FOLDER } from './head.ts';
import { LaneWriter } from './lane-writer.ts';
import { dataKeys, hasObject } from './objects.ts';
import type { FileSinkSettings } from './options.ts';
import { splitColumns } from './partitions.ts';
import type { Layout } from './split.ts';

export class FileSink implements Sink {
  readonly name: string;
  readonly capabilities = { outputModes: ['append'], truncate: true, guarantee: 'exactly-once' } as const;
  readonly #settings: FileSinkSettings;
  readonly #encoder: BatchEncoder;

  constructor(settings: FileSinkSettings) {
    this.name = settings.name;
    this.#settings = settings;
    this.#encoder = new BatchEncoder(settings.maxPartitionsPerBatch);
  }

  open(context: SinkContext): void {
    this.#layout(context);
  }

  async addBatch(batchId: number, batch: SinkBatch, context: WriteContext): Promise<WriteResult> {
    const store = await context.openObjects(this.#settings.path);
    const writer = new LaneWriter(store, this.name, context);
    const result = (head: Head): WriteResult => ({ receipt: head.batchId === batchId ? head.receipt : '' });

    const previous = await writer.readHead();
    if (previous !== undefined && previous.batchId >= batchId) {
      await writer.finish(previous);
      if (previous.batchId === batchId) await writer.warnOfMissingFiles(previous);
      return result(previous);
    }

    const finishing = previous === undefined ? warnOfSparkLog(store, context) : writer.finish(previous);
    const staging = this.#stage(batchId, batch, store, writer, context);
    await settleAll<unknown>([finishing, staging]);
    return result(await writer.commit(await staging, previous));
  }

  async exists(context: SinkContext): Promise<boolean> {
    const store = await context.openObjects(this.#settings.path);
    for await (const _ of dataKeys(store)) return true;
    return false;
  }

  async check(context: SinkContext): Promise<void> {
    this.#layout(context);
    const store = await context.openObjects(this.#settings.path);
    // No such object exists, so this only fails where reading is not allowed.
    await hasObject(store, `${PRIVATE_FOLDER}_check-${context.uniqueId()}`);
    await warnOfSparkLog(store, context);
  }

  async #stage(
    batchId: number,
    batch: SinkBatch,
    store: ObjectStore,
    writer: LaneWriter,
    context: WriteContext,
  ): Promise<Head> {
    const layout = this.#layout(context);
    const { files, refused } = await this.#encoder.encode(batch, layout, store, context);
    // Before the upload, so that a batch that is stuck on a refused row does not stage files on every attempt.
    const receipt = await context.seal(refused);
    return writer.stage(batchId, files, layout.encoder.extension, receipt);
  }

  #layout(context: SinkContext): Layout {
    const { partitionBy, maxRecordsPerFile, encoderFor } = this.#settings;
    const { keys, data } = splitColumns(context.schema, partitionBy);
    return {
      keys,
      data,
      maxRecordsPerFile,
      encoder: encoderFor(data, (message) => context.warn(`sink ${this.name}: ${message}`)),
    };
  }
}

async function warnOfSparkLog(store: ObjectStore, context: SinkContext): Promise<void> {
  for await (const _ of store.list('_spark_metadata/')) {
    context.warn(
      `${store.location} has a _spark_metadata folder. Spark reads only the files listed there, and so will miss ` +
        'those of this sink. Remove that folder once the Spark job has stopped, or write to another path.',
    );
    return;
  }
}
