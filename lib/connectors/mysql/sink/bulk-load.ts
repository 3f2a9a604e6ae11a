import { rm } from 'node:fs/promises';
import { literal } from '../../../batch/sql.ts';
import type { SinkBatch } from '../../../contracts/sink.ts';
import { settleAll } from '../../../core/settle.ts';
import { isAboutContent, isInfileRefusal } from '../client/server-errors.ts';
import { INFILE_NAME, type Session } from '../client/session.ts';
import { quoteName } from '../client/sql.ts';
import { isMisfitSql } from './misfits.ts';
import type { WritePlan } from './write-plan.ts';

/** The server starts on this many rows while DuckDB writes the next piece. Each piece is three times the one before. */
const FIRST_PIECE_ROWS = 20_000;

interface Piece {
  readonly path: string;
  /** Those that fit. */
  readonly rowCount: number;
}

/**
 * Appends a batch with LOAD DATA LOCAL, from files that DuckDB writes, and returns how many rows fit.
 * That statement turns errors into warnings and skips duplicates. So unless every row went in with no warning, all is
 * undone and the result is undefined.
 */
export async function bulkLoad(session: Session, plan: WritePlan, batch: SinkBatch): Promise<number | undefined> {
  let loaded = 0;
  let piece: Piece | undefined = await writePiece(plan, batch, 0, FIRST_PIECE_ROWS);
  for (let [offset, size] = [0, FIRST_PIECE_ROWS]; piece; [offset, size] = [offset + size, size * 3]) {
    const loading = load(session, `${offset === 0 ? 'SAVEPOINT before_load; ' : ''}${loadSql(plan)}`, piece);
    const writing = offset + size < batch.rowCount ? writePiece(plan, batch, offset + size, size * 3) : undefined;
    await settleAll<unknown>([loading, Promise.resolve(writing)]);
    if (!(await loading)) {
      await session.run('ROLLBACK TO SAVEPOINT before_load');
      return undefined;
    }
    loaded += piece.rowCount;
    piece = await writing;
  }
  return loaded;
}

async function writePiece(plan: WritePlan, batch: SinkBatch, offset: number, size: number): Promise<Piece> {
  const path = batch.workspace.tempPath();
  const rows =
    size >= batch.rowCount && offset === 0 ? batch.relation : `(FROM ${batch.relation} LIMIT ${size} OFFSET ${offset})`;
  const values = plan.columns.map(({ form, value }, at) => `${form === 'bytes' ? `hex(${value})` : value} AS c${at}`);
  const texts = plan.columns.flatMap(({ form }, at) => (form === 'text' || form === 'bytes' ? [`c${at}`] : []));
  const rowCount = await batch.workspace.run(
    `COPY (SELECT ${values.join(', ')} FROM ${rows} WHERE NOT ${isMisfitSql(plan)}) TO ${literal(path)}
       (FORMAT csv, HEADER false, NULLSTR 'NULL'${texts.length > 0 ? `, FORCE_QUOTE (${texts.join(', ')})` : ''})`,
  );
  return { path, rowCount };
}

async function load(session: Session, sql: string, { path, rowCount }: Piece): Promise<boolean> {
  try {
    const loaded = (await session.runWithFile(sql, path)).at(-1);
    return loaded?.warningCount === 0 && loaded.affectedRows === rowCount;
  } catch (error) {
    if (isAboutContent(error) || isInfileRefusal(error)) return false;
    throw error;
  } finally {
    await rm(path, { force: true });
  }
}

function loadSql({ table, columns }: WritePlan): string {
  const assignments: string[] = [];
  const targets = columns.map(({ form, column }, at) => {
    const name = quoteName(column.name);
    if (form !== 'bytes' && column.kind !== 'bit') return name;
    assignments.push(`${name} = ${form === 'bytes' ? `UNHEX(@c${at})` : `CAST(@c${at} AS UNSIGNED)`}`);
    return `@c${at}`;
  });
  return `LOAD DATA LOCAL INFILE '${INFILE_NAME}' INTO TABLE ${table} CHARACTER SET utf8mb4
    FIELDS TERMINATED BY ',' ENCLOSED BY '"' ESCAPED BY '' LINES TERMINATED BY x'0a'
    (${targets.join(', ')})${assignments.length > 0 ? ` SET ${assignments.join(', ')}` : ''}`;
}
