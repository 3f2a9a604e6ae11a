import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { TableBuilder } from '../../../lib/batch/builder.ts';
import { describeOrigin } from '../../../lib/batch/origin.ts';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { fileTable } from '../../../lib/connectors/files/source/index.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { valueToJson } from '../../../lib/core/value-text.ts';
import { defaultRuntime } from '../../../lib/runtime/default-runtime.ts';

export const SHARED_DATA = join(import.meta.dirname, '../../../../shared/data');

/** Fills a batch, and gives its rows, where each came from, the bad records, and how many queries added rows. */
export function fillBatch(schemaOf, fill, keepsRaw = true) {
  return withWorkspace(async (workspace) => {
    const [bad, warnings] = [[], []];
    const runtime = defaultRuntime((message) => warnings.push(message));
    const context = { ...runtime, queryName: 'test', workspace, deadline: new Deadline(runtime.clock) };
    const schema = await schemaOf(context);
    const into = new TableBuilder(schema, workspace, {
      keepsRaw,
      reject: ({ origin, reason, raw }) =>
        bad.push({ origin: describeOrigin(origin), reason, raw: raw && Buffer.from(raw).toString('latin1') }),
    });
    let queries = 0;
    const addSql = into.addSql.bind(into);
    into.addSql = (select) => addSql(select).then((count) => ++queries && count);
    await fill(into, context);
    const stored = await workspace.query(`FROM ${(await into.finish()).relation}`);
    const rows = stored.map(({ _mr_partition, _mr_place, _mr_position, _mr_raw, ...row }) => row);
    const origins = stored.map((row) => ({
      place: row._mr_place,
      position: Number(row._mr_position),
      raw: row._mr_raw && Buffer.from(row._mr_raw).toString(),
    }));
    return { rows, json: rows.map((row) => valueToJson(row)), origins, bad, warnings, queries, schema };
  });
}

export function readPath(path, options, keepsRaw) {
  const table = fileTable({ path, ...options });
  return fillBatch(table.schema, table.read, keepsRaw);
}

export function writeFiles(folder, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
}

/** Reads one file with this content. Its path shows as FILE. */
export async function readContent(content, options, keepsRaw) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-read-'));
  try {
    writeFiles(folder, { input: content });
    const result = await readPath(folder, options, keepsRaw);
    for (const record of result.bad) record.origin = record.origin.replace(join(folder, 'input'), 'FILE');
    return result;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
