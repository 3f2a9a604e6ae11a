import duckdb, { type DataChunk, type Result } from '@duckdb/node-bindings';
import type { ResultChunk } from '../contracts/workspace.ts';
import type { DataType, Value } from '../core/types.ts';
import { toDataType } from './result-types.ts';
import { readSpans, readVector } from './vector-reader.ts';

/** A complete result's chunks, each as one array for each column. */
export function* chunksOf(result: Result): Iterable<Value[][]> {
  const types = typesOf(result);
  for (let index = 0, count = duckdb.result_chunk_count(result); index < count; index++) {
    const chunk = duckdb.result_get_chunk(result, index);
    const { rowCount, values } = viewOf(chunk, types);
    const columns = types.map((_, at) => values(at));
    release(chunk);
    if (rowCount > 0) yield columns;
  }
}

/** A streaming result's chunks. DuckDB makes the next while one is in use. They end early, and silently, at an error. */
export async function* streamedChunksOf(result: Result): AsyncIterable<ResultChunk> {
  const types = typesOf(result);
  let next = duckdb.fetch_chunk(result);
  try {
    for (let chunk = await next; chunk && duckdb.data_chunk_get_size(chunk) > 0; chunk = await next) {
      next = duckdb.fetch_chunk(result);
      yield viewOf(chunk, types);
      release(chunk);
    }
  } finally {
    await next;
  }
}

function typesOf(result: Result): DataType[] {
  return Array.from({ length: duckdb.column_count(result) }, (_, at) =>
    toDataType(duckdb.column_logical_type(result, at), duckdb.column_name(result, at), false),
  );
}

function viewOf(chunk: DataChunk, types: readonly DataType[]): ResultChunk {
  const rowCount = duckdb.data_chunk_get_size(chunk);
  return {
    rowCount,
    values: (at) => (types[at] ? readVector(duckdb.data_chunk_get_vector(chunk, at), types[at], rowCount) : []),
    spans: (at) => (types[at] ? readSpans(duckdb.data_chunk_get_vector(chunk, at), rowCount) : () => null),
  };
}

/** Frees its strings now. The garbage collector, which cannot see their size, would be late. */
function release(chunk: DataChunk): void {
  duckdb.data_chunk_reset(chunk);
}
