import type { Origin } from '../contracts/bad-record.ts';
import type { Cell } from '../core/cells.ts';
import type { Field, Value } from '../core/types.ts';
import { sqlType } from './sql.ts';

/** The columns that follow a row from its source to its sinks, so that an error or a dead letter can name it. */
export const ORIGIN_FIELDS: readonly Field[] = [
  { name: '_mr_partition', type: { kind: 'int', nullable: true } },
  { name: '_mr_place', type: { kind: 'string', nullable: true } },
  { name: '_mr_position', type: { kind: 'bigint', nullable: true } },
  { name: '_mr_raw', type: { kind: 'binary', nullable: true } },
];

/** For a select list that passes the origin on. */
export const ORIGIN_COLUMNS = ORIGIN_FIELDS.map((field) => field.name).join(', ');

/** For a select list whose rows come from no single record. */
export const NO_ORIGIN = ORIGIN_FIELDS.map(({ name, type }) => `NULL::${sqlType(type)} AS ${name}`).join(', ');

export function originCells({ partition, place, position }: Origin, raw: Uint8Array | undefined): Cell[] {
  return [partition ?? null, place ?? null, position === undefined ? null : BigInt(position), raw ?? null];
}

/** Reads the origin's columns from a result row. */
export function originOf(row: Readonly<Record<string, Value>>): { origin: Origin; raw: Uint8Array | undefined } {
  const { _mr_partition: partition, _mr_place: place, _mr_position: position, _mr_raw: raw } = row;
  return {
    origin: {
      partition: typeof partition === 'number' ? partition : undefined,
      place: typeof place === 'string' ? place : undefined,
      position: typeof position === 'bigint' ? position : undefined,
    },
    raw: raw instanceof Uint8Array ? raw : undefined,
  };
}

export function describeOrigin({ place, position }: Origin): string {
  if (position === undefined) return place ?? 'a computed row';
  return `${place ?? 'row'} ${position}`;
}
