import type { Origin } from '../../../contracts/bad-record.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import type { Field } from '../../../core/types.ts';
import type { RowLoader } from '../row-loader.ts';
import type { ValueOptions } from '../values/options.ts';
import { jsonDecoder } from './decoder.ts';
import { quickDecoder } from './quick-decoder.ts';

/**
 * Adds a row for the record from `start` to `end`, or rejects it. `extra` fills the columns after the decoded ones.
 * The caller may change `origin` afterwards.
 */
export type AddJson = (bytes: Buffer, start: number, end: number, origin: Origin, extra?: readonly Cell[]) => void;

/** Makes a function that starts adding JSON records to a batch. `decode` gets those that are not plain and good. */
export function jsonLoader(
  fields: readonly Field[],
  options: ValueOptions,
  decode: (bytes: Uint8Array) => Cell[] = jsonDecoder(fields, options),
): (rows: RowLoader) => Promise<AddJson> {
  const decodeQuickly = quickDecoder(fields, options);
  return async (rows) => {
    const { columns, endRow } = await rows.open();
    const addAll = (cells: readonly Cell[], first: number): void => {
      for (let at = 0; at < cells.length; at++) columns[first + at]?.add(cells[at] ?? null);
    };
    return (bytes, start, end, origin, extra) => {
      if (!decodeQuickly(bytes, start, end, columns)) {
        const record = bytes.subarray(start, end);
        try {
          addAll(decode(record), 0);
        } catch (error) {
          if (!(error instanceof ValueError)) throw error;
          return rows.reject({ origin: { ...origin }, bytes: record }, error.message);
        }
      }
      if (extra) addAll(extra, fields.length);
      endRow(origin, bytes, start, end);
    };
  };
}
