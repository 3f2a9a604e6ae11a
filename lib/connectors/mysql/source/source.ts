import * as z from 'zod';
import type {
  BatchBuilder,
  LaneContext,
  NextBatch,
  OffsetRange,
  PlanContext,
  SeekTarget,
  Source,
  SourceContext,
} from '../../../contracts/source.ts';
import type { Json } from '../../../core/json.ts';
import type { Schema } from '../../../core/schema.ts';
import { storedFormat } from '../../../core/stored.ts';
import { Pool } from '../client/pool.ts';
import { explained, isTransient } from '../client/server-errors.ts';
import type { Session } from '../client/session.ts';
import { quoteTable } from '../client/sql.ts';
import { EARLIEST } from './cursor.ts';
import { loadProgress, offsetAt, saveProgress } from './offset.ts';
import type { SourceOptions } from './options.ts';
import { planReading, type Reading } from './reading.ts';
import { RowCollector } from './row-collector.ts';
import { addStaged, stagedFormat } from './staged-rows.ts';

const detailFormat = storedFormat('plan of a MySQL batch', 1, z.object({ file: z.string() }));
/** Wrapped, since the reach of an empty table is null, which must not pass for no bound. */
const untilShape = z.object({ reach: z.string().nullable() }).optional();

export class MysqlSource implements Source {
  readonly format = 'mysql';
  readonly #options: SourceOptions;
  readonly #pool: Pool;
  #reading: Reading | undefined;

  constructor(options: SourceOptions) {
    this.#options = options;
    this.#pool = new Pool(options, 1);
  }

  schema(context: SourceContext): Promise<Schema> {
    this.#reading = undefined;
    return this.#use(context, async (_, reading) => reading.schema);
  }

  initialOffset(context: SourceContext): Promise<Json> {
    return this.seek({ to: this.#options.startingOffsets }, null, context);
  }

  latestOffset(start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const { files, clock } = context;
    const until = untilShape.parse(context.until)?.reach;
    return this.#use(context, async (session, { cursor, basis, selectSql, place, columns }) => {
      const from = await loadProgress(start, basis, files);
      if (until === null) return undefined;
      const into = new RowCollector(session, selectSql, this.#options.maxRowsPerTrigger);
      const progress = await cursor.poll(from, { session, into, until, nowMs: clock.nowMs() });
      if (progress === undefined) return undefined;
      const staged = stagedFormat.encode({
        place,
        timeZone: session.settings.timeZone,
        columns: columns.map(({ name, kind }) => ({ name, kind })),
        rows: into.rows,
      });
      const file = await files.put('rows.json', Buffer.from(staged));
      const { end, keep } = await saveProgress(progress, basis, files);
      return { end, keep, detail: detailFormat.write({ file }), more: into.room === 0, lag: progress.lag };
    });
  }

  async read({ detail }: OffsetRange, into: BatchBuilder, { files }: LaneContext): Promise<void> {
    const { file } = detailFormat.read(detail, 'The checkpoint');
    await addStaged(stagedFormat.decode(await files.get(file), file), into);
  }

  availableNow(context: SourceContext): Promise<Json> {
    return this.#use(context, async (session, { cursor }) => ({ reach: await cursor.reach(session) }));
  }

  seek(target: SeekTarget, _current: Json, context: SourceContext): Promise<Json> {
    return this.#use(context, async (session, { cursor, basis }) =>
      offsetAt(
        target.to === 'earliest' ? EARLIEST : await cursor.positionAt(target, session, context.clock.nowMs()),
        basis,
      ),
    );
  }

  stop(): void {
    this.#pool.close();
  }

  /** Reading changes nothing, so a connection that breaks midway is simply replaced, once. */
  #use<T>(context: SourceContext, work: (session: Session, reading: Reading) => Promise<T>): Promise<T> {
    const attempt = (): Promise<T> =>
      this.#pool.use(context, async (session) => {
        this.#reading ??= await planReading(session, this.#options, context);
        return work(session, this.#reading);
      });
    return attempt()
      .catch((error: unknown) => (isTransient(error) ? attempt() : Promise.reject(error)))
      .catch((error: unknown) => {
        throw explained(error, `MySQL table ${quoteTable(this.#options.table)}`, 'SOURCE_FAILED');
      });
  }
}
