import { identifier } from '../../batch/sql.ts';
import type { AnySchema } from '../../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../../core/types.ts';
import { invalidPlan } from './operator.ts';

/** A grouping's columns, and what they are called in the state. */
export interface Key {
  readonly fields: readonly Field[];
  /** Never empty: a grouping over the whole stream has one constant column. */
  readonly names: readonly string[];
  /** A select list that computes `names` from an input row. */
  readonly fromInput: string;
  /** Select items that turn `names` back into `fields`. */
  readonly toOutput: readonly string[];
}

export function bindKey(columns: readonly string[], input: AnySchema): Key {
  const fields = [...new Set(columns.map((column) => input.require(column, 'the key')))];
  const withMap = fields.find((field) => holdsMap(field.type));
  if (withMap) {
    throw invalidPlan(
      `the key's column "${withMap.name}" holds a MAP, and equal maps can differ in order. ` +
        'Leave it out, or make a column of list_sort(map_entries(...)) and use that.',
    );
  }
  const values = fields.length > 0 ? fields.map((field) => identifier(field.name)) : ['true'];
  return {
    fields,
    names: values.map((_, at) => `_mr_k${at}`),
    fromInput: values.map((value, at) => `${value} AS _mr_k${at}`).join(', '),
    toOutput: fields.map((field, at) => `_mr_k${at} AS ${identifier(field.name)}`),
  };
}

function holdsMap(type: DataType): boolean {
  if (type.kind === 'struct') return type.fields.some((field) => holdsMap(field.type));
  return type.kind === 'map' || (type.kind === 'array' && holdsMap(type.element));
}

/** A join condition under which null keys are equal too. */
export function sameKey(names: readonly string[], left: string, right: string): string {
  return names.map((name) => `${left}.${name} IS NOT DISTINCT FROM ${right}.${name}`).join(' AND ');
}

/** An ORDER BY list with nulls first, as Spark sorts. */
export function ascending(names: readonly string[]): string {
  return names.map((name) => `${name} NULLS FIRST`).join(', ');
}

/** An aggregate for a group's values in order. `list(x ORDER BY y)` takes buffers of many kilobytes for each group. */
export function orderedList(value: string, order: string, filter = ''): string {
  return `list_select(list(${value})${filter}, list_grade_up(list(${order})${filter}))`;
}

export function requireTimestamp(column: string, input: AnySchema, user: string): Field {
  const field = input.require(column, user);
  if (field.type.kind === 'timestamp') return field;
  throw invalidPlan(
    `${user}: the column "${field.name}" is ${typeToDdl(field.type)}. Make it a TIMESTAMP first, with withColumn.`,
  );
}

/** Times are worked on as whole microseconds: calendar functions on instants are many times slower. */
export function microsOf(column: string): string {
  return `epoch_us(${identifier(column)})`;
}

export function microsLiteral(ms: number): string {
  return `(${BigInt(ms) * 1000n})::BIGINT`;
}

/** The first whole millisecond at or after a time in microseconds. */
export function ceilMs(micros: string): string {
  return `((${micros}) // 1000 + ((${micros}) % 1000 > 0)::BIGINT)`;
}
