import { rm, stat } from 'node:fs/promises';
import { literal } from '../../../batch/sql.ts';
import { SqlError } from '../../../batch/workspace.ts';
import type { StateContext } from '../../../contracts/stateful.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { MillraceError } from '../../../core/errors.ts';
import { mapConcurrently } from '../../../core/settle.ts';
import type { Value } from '../../../core/types.ts';
import type { FileTable, HeldTables } from './cache.ts';
import { firstToMerge } from './compaction.ts';
import { isSegmentDue, type Segment, STATE_VERSION, type TableManifest } from './manifest.ts';
import { hashOf, identityOf, type LoadedSegment, type StateLayout, StateView } from './view.ts';

const CONCURRENT_DOWNLOADS = 4;

export interface StoreContext extends StateContext {
  readonly tables: HeldTables;
}

/** Opens a committed version, and downloads those of its files that are not in DuckDB yet. */
export async function openState(
  layout: StateLayout,
  { segments }: TableManifest,
  dueMs: number | undefined,
  context: StoreContext,
): Promise<StateView> {
  const { tables } = context;
  const loaded = await mapConcurrently(segments, CONCURRENT_DOWNLOADS, async (segment) => {
    const table = tables.find(segment.file) ?? (await tables.add((into) => download(segment, layout, into, context)));
    return { ...segment, table: table.name };
  });
  return new StateView(layout, loaded, dueMs);
}

/** Writes the version after `view`, as one new file at most. `liveRows` is how many rows `view` has. */
export async function saveState(
  view: StateView,
  liveRows: number,
  changes: string,
  context: StoreContext,
): Promise<TableManifest> {
  const effective = `(FROM ${changes} WHERE _mr_was OR NOT _mr_gone)`;
  const nextDues = view.segments.map((segment, at) =>
    isSegmentDue(segment, view.dueMs)
      ? `, (SELECT min(_mr_due) FROM ${segment.table} WHERE _mr_due > ${view.dueMs}) AS due${at}`
      : '',
  );
  const [tally = {}] = await context.workspace.query(
    `SELECT count(*) AS changed, count(*) FILTER (NOT _mr_was) - count(*) FILTER (_mr_gone) AS growth,
       min(_mr_due) FILTER (NOT _mr_gone) AS due ${nextDues.join('')} FROM ${effective}`,
  );
  const rows = liveRows + Number(tally.growth);
  if (rows === 0) return { rows, segments: [] };
  const segments = view.segments.map((segment, at) =>
    stored(segment, isSegmentDue(segment, view.dueMs) ? timeOf(tally[`due${at}`]) : segment.nextDueMs),
  );
  if (Number(tally.changed) === 0) return { rows, segments };

  const rowCounts = segments.map((segment) => segment.rows);
  const first = firstToMerge(rowCounts, Number(tally.changed), rows);
  const merged = view.merged(first, deltaOf(view.layout, effective));
  // A snapshot has nothing older under it for a removed row to hide.
  const written = await upload(`FROM (${merged})${first === 0 ? ' WHERE NOT _mr_gone' : ''}`, view, context);
  const dues = [timeOf(tally.due), ...segments.slice(first).map((segment) => segment.nextDueMs)];
  const known = dues.filter((dueMs) => dueMs !== undefined);
  const nextDueMs = known.length > 0 ? Math.min(...known) : undefined;
  return { rows, segments: [...segments.slice(0, first), { ...written, nextDueMs }] };
}

function deltaOf(layout: StateLayout, changes: string): string {
  const values = [...layout.values, { name: '_mr_due', sqlType: 'BIGINT' }].map(
    ({ name, sqlType }) => `CAST(CASE WHEN NOT _mr_gone THEN ${name} END AS ${sqlType}) AS ${name}`,
  );
  return `(SELECT ${[...identityOf(layout), ...values].join(', ')}, _mr_gone FROM ${changes})`;
}

function stored({ file, rows, sizeBytes }: LoadedSegment, nextDueMs: number | undefined): Segment {
  return { file, rows, sizeBytes, nextDueMs };
}

function timeOf(value: Value | undefined): number | undefined {
  return typeof value === 'bigint' ? Number(value) : undefined;
}

/** The hash stays out of the files: another release of DuckDB may compute it differently. */
function withHash(relation: string, layout: StateLayout): string {
  return `SELECT *, ${hashOf(layout)} AS _mr_hash FROM ${relation}`;
}

async function upload(select: string, view: StateView, { tables, workspace, files }: StoreContext): Promise<Segment> {
  const path = workspace.tempPath();
  const { file, rowCount } = await tables.add(async (into) => {
    const table = await into.createTable(withHash(`(${select})`, view.layout));
    await workspace.run(
      `COPY (SELECT ${view.columns}, _mr_gone FROM ${table.name}) TO ${literal(path)}
       (FORMAT parquet, KV_METADATA { millrace_state_version: '${STATE_VERSION}' })`,
    );
    return { ...table, file: await files.put('state.parquet', { file: path }) };
  });
  return { file, rows: rowCount, sizeBytes: (await stat(path)).size };
}

async function download(
  { file, rows, sizeBytes }: Segment,
  layout: StateLayout,
  into: Workspace,
  { files }: StoreContext,
): Promise<FileTable> {
  const damaged = (reason: string): MillraceError =>
    new MillraceError(
      'DAMAGED_CHECKPOINT',
      `The state file ${file} is damaged (${reason}). Restore it, or drop the state with "millrace reset".`,
    );
  const path = into.tempPath();
  try {
    await files.download(file, path);
    const { size } = await stat(path);
    if (size !== sizeBytes) throw damaged(`it has ${size} bytes, not ${sizeBytes}`);
    const table = await into.createTable(withHash(`read_parquet(${literal(path)}, hive_partitioning = false)`, layout));
    if (table.rowCount !== rows) throw damaged(`it has ${table.rowCount} rows, not ${rows}`);
    return { ...table, file };
  } catch (error) {
    throw error instanceof SqlError && error.code === 'SQL_FAILED' && !error.retryable ? damaged(error.message) : error;
  } finally {
    await rm(path, { force: true });
  }
}
