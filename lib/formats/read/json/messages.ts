import { originCells } from '../../../batch/origin.ts';
import type { Origin } from '../../../contracts/bad-record.ts';
import type { BatchBuilder } from '../../../contracts/source.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import type { Field } from '../../../core/types.ts';
import { addCells } from '../row-loader.ts';
import type { ValueOptions } from '../values/options.ts';
import { jsonDecoder } from './decoder.ts';

export interface JsonMessage {
  readonly bytes: Uint8Array;
  readonly origin: Origin;
  /** The cells of the batch's columns that follow the decoded ones. */
  readonly extra?: readonly Cell[];
}

/** Adds one row for each message, in order, and rejects those that do not fit. `fields` lead `into.schema`. */
export async function loadJsonMessages(
  messages: readonly JsonMessage[],
  fields: readonly Field[],
  into: BatchBuilder,
  options: ValueOptions,
): Promise<void> {
  const decode = jsonDecoder(fields, options);
  function* rows(): Iterable<Cell[]> {
    for (const { bytes, origin, extra = [] } of messages) {
      const raw = into.keepsRaw ? bytes : undefined;
      try {
        yield [...decode(bytes), ...extra, ...originCells(origin, raw)];
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        into.reject({ stage: 'decode', reason: error.message, origin, raw });
      }
    }
  }
  await addCells(into, rows());
}
