import { TableBuilder } from '../../batch/builder.ts';
import { columnList, identifier, sqlType } from '../../batch/sql.ts';
import { withWorkspace } from '../../batch/workspace.ts';
import type { Rejects } from '../../contracts/bad-record.ts';
import { ANY_MODE, defaultNameOption } from '../../contracts/plain-sink.ts';
import type { Sink, SinkBatch, SinkContext, WriteContext, WriteResult } from '../../contracts/sink.ts';
import { MillraceError } from '../../core/errors.ts';
import { declareOptions, type OptionsIn } from '../../core/options.ts';
import type { AnyRow } from '../../core/types.ts';

export const sinkOptions = declareOptions('memory sink', { name: defaultNameOption('memory') });

export type MemorySinkOptions = OptionsIn<typeof sinkOptions>;

/** One write that a memory sink took. */
export interface MemoryBatch<Row = AnyRow> {
  readonly batchId: number;
  readonly lane: string;
  readonly rows: readonly Row[];
}

/** A sink that keeps its rows in the process, where they can be read while the query runs and after it stops. */
export interface MemorySink<Row = AnyRow> extends Sink<Row> {
  /** Every row written, in order. In complete mode, those of the latest batch. */
  rows(): Row[];
  /** The batches behind `rows()`, empty ones included. */
  batches(): MemoryBatch<Row>[];
  /** Runs a SELECT in DuckDB's SQL. `rows()` is the table, and it has the query's name. */
  sql(query: string): Promise<AnyRow[]>;
}

const UNCHANGED_ROWS: Rejects = {
  keepsRaw: false,
  reject({ reason }) {
    throw new MillraceError('SINK_MISMATCH', `memory sink: a row that it holds no longer fits its schema: ${reason}.`);
  },
};

/** Makes Spark's memory sink, for tests and for looking at a stream. It is exactly-once while its process lives. */
export function memorySink<Row = AnyRow>(options: MemorySinkOptions = {}): MemorySink<Row> {
  const { name } = sinkOptions.parse(options);
  const heads = new Map<string, { readonly batchId: number; readonly receipt: string }>();
  let batches: MemoryBatch<Row>[] = [];
  let table: Pick<SinkContext, 'queryName' | 'schema'> | undefined;
  const rows = (): Row[] => batches.flatMap((batch) => batch.rows);

  async function addBatch(batchId: number, batch: SinkBatch<Row>, context: WriteContext): Promise<WriteResult> {
    const { queryId, lane, queryName, schema } = context;
    const key = `${queryId}/${lane}`;
    const earlier = (): WriteResult | undefined => {
      const head = heads.get(key);
      if (head === undefined || head.batchId < batchId) return undefined;
      return { receipt: head.batchId === batchId ? head.receipt : '' };
    };
    const replayed = earlier();
    if (replayed) return replayed;
    const added = { batchId, lane, rows: await batch.collect() };
    const receipt = await context.seal();
    // Another attempt may have won during those waits. From here on there is none.
    const raced = earlier();
    if (raced) return raced;
    heads.set(key, { batchId, receipt });
    table = { queryName, schema };
    if (context.truncate) batches = [];
    batches.push(added);
    return { receipt };
  }

  async function sql(query: string): Promise<AnyRow[]> {
    if (table === undefined) {
      throw new MillraceError('INVALID_PLAN', `The memory sink "${name}" has no table yet. Start its query first.`);
    }
    const { queryName, schema } = table;
    const held = rows();
    return withWorkspace(async (workspace) => {
      const builder = new TableBuilder(schema, workspace, UNCHANGED_ROWS);
      await builder.addRows(held);
      const { relation } = await builder.finish();
      const select =
        `WITH ${identifier(queryName)} AS (SELECT ${columnList(schema)} FROM ${relation}) ` +
        `SELECT * FROM (${query.replace(/[\s;]+$/, '')}\n)`;
      const columns = (await workspace.describe(select)).map(
        (field) => `${identifier(field.name)}::${sqlType(field.type)} AS ${identifier(field.name)}`,
      );
      return workspace.query(`SELECT ${columns.join(', ')} FROM (${select})`);
    });
  }

  return {
    name,
    capabilities: { ...ANY_MODE, truncate: true, guarantee: 'exactly-once' },
    open({ queryName, schema }) {
      table = { queryName, schema };
    },
    exists: async () => heads.size > 0,
    addBatch,
    rows,
    batches: () => [...batches],
    sql,
  };
}
