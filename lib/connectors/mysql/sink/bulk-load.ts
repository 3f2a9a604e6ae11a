import { rm } from 'node:fs/promises';
import { literal } from '../../../batch/sql.ts';
import type { SinkBatch } from '../../../contracts/sink.ts';
import { isAboutContent, isInfileRefusal } from '../client/server-errors.ts';
import { INFILE_NAME, type Session } from '../client/session.ts';
import { quoteName } from '../client/sql.ts';
import { isMisfitSql } from './misfits.ts';
import type { WritePlan } from './write-plan.ts';

/**
 * Appends a batch with LOAD DATA LOCAL, from a file that DuckDB writes, and returns how many rows fit.
 * That statement turns errors into warnings and skips duplicates. So unless every row went in with no warning, it is
 * undone and the result is undefined.
 */
export async function bulkLoad(session: Session, plan: WritePlan, batch: SinkBatch): Promise<number | undefined> {
  const { workspace } = batch;
  const path = workspace.tempPath();
  const values = plan.columns.map(({ form, value }, at) => `${form === 'bytes' ? `hex(${value})` : value} AS c${at}`);
  const texts = plan.columns.flatMap(({ form }, at) => (form === 'text' || form === 'bytes' ? [`c${at}`] : []));
  const fitting = await workspace.run(
    `COPY (SELECT ${values.join(', ')} FROM ${batch.relation} WHERE NOT ${isMisfitSql(plan)}) TO ${literal(path)}
       (FORMAT csv, HEADER false, NULLSTR 'NULL'${texts.length > 0 ? `, FORCE_QUOTE (${texts.join(', ')})` : ''})`,
  );
  const isClean = await load(session, plan, path, fitting).finally(() => rm(path, { force: true }));
  if (isClean) return fitting;
  await session.run('ROLLBACK TO SAVEPOINT before_load');
  return undefined;
}

async function load(session: Session, plan: WritePlan, path: string, rowCount: number): Promise<boolean> {
  try {
    const [, loaded] = await session.runWithFile(`SAVEPOINT before_load; ${loadSql(plan)}`, path);
    return loaded?.warningCount === 0 && loaded.affectedRows === rowCount;
  } catch (error) {
    if (isAboutContent(error) || isInfileRefusal(error)) return false;
    throw error;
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
