import * as z from 'zod';
import { originCells } from '../../../batch/origin.ts';
import type { BatchBuilder } from '../../../contracts/source.ts';
import { type Cell, NOT_NULLABLE, ValueError } from '../../../core/cells.ts';
import { storedFormat } from '../../../core/stored.ts';
import type { Field } from '../../../core/types.ts';
import { textDecoder } from '../../../formats/read/json.ts';
import { UTC } from '../client/time-zone.ts';

/** A row as the server wrote it, with binary values in base64. */
export type TextRow = readonly (string | null)[];

const stagedShape = z.object({
  /** Reads well with a row's id after it. */
  place: z.string(),
  /** The zone of DATETIME values. */
  timeZone: z.string(),
  columns: z.array(z.object({ name: z.string(), kind: z.string() })).readonly(),
  /** Each starts with its id, which `columns` does not list. */
  rows: z.array(z.custom<TextRow>(Array.isArray)),
});

export type StagedRows = z.output<typeof stagedShape>;

/** A batch's rows as they were polled, so that a replay does not depend on the table. */
export const stagedFormat = storedFormat('batch of MySQL rows', 1, stagedShape);

/** Adds the rows under the builder's schema, which a redeploy may have changed since they were staged. */
export function addStaged(staged: StagedRows, into: BatchBuilder): Promise<void> {
  const decoders = into.schema.fields.map((field) => decoderOf(field, staged));
  const rawOf = (row: TextRow): Buffer =>
    Buffer.from(JSON.stringify(Object.fromEntries(staged.columns.map(({ name }, at) => [name, row[at + 1]]))));
  function* cells(): Iterable<Cell[]> {
    for (const row of staged.rows) {
      const id = String(row[0]);
      const origin = /^-?\d{1,18}$/.test(id)
        ? { place: staged.place, position: BigInt(id) }
        : { place: `${staged.place} ${id}` };
      const raw = into.keepsRaw ? rawOf(row) : undefined;
      try {
        yield [...decoders.map((decode) => decode(row)), ...originCells(origin, raw)];
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        into.reject({ stage: 'decode', reason: error.message, origin, raw });
      }
    }
  }
  return into.addCells(cells());
}

function decoderOf({ name, type }: Field, { columns, timeZone }: StagedRows): (row: TextRow) => Cell {
  const at = columns.findIndex((column) => column.name.toLowerCase() === name.toLowerCase());
  const kind = columns[at]?.kind ?? '';
  // The session is in UTC, so a TIMESTAMP arrives in that.
  const decode = textDecoder(type, { timeZone: kind === 'timestamp' ? UTC : timeZone });
  const isTemporal = /^(date|timestamp)/.test(kind) && type.kind !== 'string';
  return (row) => {
    const text = at < 0 ? null : (row[at + 1] ?? null);
    try {
      if (text === null && !type.nullable) throw new ValueError(NOT_NULLABLE);
      if (isTemporal && text?.includes('-00'))
        throw new ValueError(`"${text}" is a zero date. Mend it, or read it as STRING`);
      return text === null ? null : decode(text);
    } catch (error) {
      throw error instanceof ValueError ? error.within(name) : error;
    }
  };
}
