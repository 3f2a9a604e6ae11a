import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual, promisify } from 'node:util';
import { withWorkspace } from '../../../lib/batch/workspace.ts';
import { type Cell, rowEncoder } from '../../../lib/core/cells.ts';
import type { Field, Value } from '../../../lib/core/types.ts';
import { valueToJson } from '../../../lib/core/value-text.ts';
import {
  type OrcInput,
  type OrcReadOptions,
  type OrcWriteOptions,
  OrcWriter,
  openOrc,
} from '../../../lib/formats/orc/index.ts';

export const COMPRESSIONS = ['none', 'zlib', 'snappy', 'lz4', 'zstd'] as const;

export function inputOf(bytes: Uint8Array): OrcInput {
  return { sizeBytes: bytes.length, read: async (start, end) => bytes.subarray(start, end) };
}

export async function readOrc(bytes: Uint8Array, options: OrcReadOptions = {}) {
  const warnings: string[] = [];
  const file = await openOrc(inputOf(bytes), { ...options, warn: (message) => warnings.push(message) });
  const rows: Cell[][] = [];
  for (const index of file.stripes.keys()) for await (const chunk of file.readStripe(index)) rows.push(...chunk);
  return { fields: file.fields, stripes: file.stripes, rows, warnings };
}

export async function writeOrc(fields: readonly Field[], chunks: Value[][][], options: Partial<OrcWriteOptions> = {}) {
  const parts: Uint8Array[] = [];
  const writer = new OrcWriter(fields, { compression: 'none', ...options }, async (bytes) => {
    parts.push(bytes);
  });
  for (const columns of chunks) await writer.addColumns(columns);
  await writer.finish();
  return Buffer.concat(parts);
}

/** A Parquet file as DuckDB reads it: in chunks to write, and as the cells that reading must give. */
export function readTruth(path: string, limit = 1e9) {
  return withWorkspace(async (workspace) => {
    const sql = `FROM '${path}' LIMIT ${limit}`;
    const fields = await workspace.describe(sql);
    const chunks: Value[][][] = [];
    for await (const columns of workspace.scan(sql)) chunks.push(columns);
    return { fields, chunks, rows: (await workspace.query(sql)).map(rowEncoder(fields)) };
  });
}

/** Much quicker than a matcher on thousands of rows, and shorter when they differ. */
export function firstDifference(actual: readonly Cell[][], expected: readonly Cell[][]): string | undefined {
  if (actual.length !== expected.length) return `${actual.length} rows, not ${expected.length}`;
  const row = actual.findIndex((cells, at) => !isDeepStrictEqual(cells, expected[at]));
  if (row < 0) return undefined;
  const column = actual[row]?.findIndex((cell, at) => !isDeepStrictEqual(cell, expected[row]?.[at])) ?? 0;
  return `row ${row}, column ${column}: ${valueToJson(actual[row]?.[column])}, not ${valueToJson(expected[row]?.[column])}`;
}

/** Runs pyarrow_oracle.py, and returns what it printed. */
export async function oracle(python: string, ...args: string[]): Promise<string> {
  const script = fileURLToPath(new URL('pyarrow_oracle.py', import.meta.url));
  return (await promisify(execFile)(python, [script, ...args])).stdout;
}
