import { identifier } from '../../batch/sql.ts';
import type { BoundStep } from '../../contracts/step.ts';
import type { EventTime } from './operator.ts';

/** Steps that leave the values of the columns they keep as they are. */
const KEEPS_VALUES = ['where', 'filter', 'as'];
/** Steps that give one row for each row, unless they unnest, and whose probes are their select list. */
const PROJECTS = ['select', 'withColumn', 'withColumnRenamed', 'drop', 'toJson'];

/**
 * What the columns that identify a row are called after some steps. Undefined when a step drops or overwrites one, or
 * might: an upsert by such columns could merge two groups.
 */
export function keysAfter(keys: readonly string[] | undefined, steps: readonly BoundStep[]): string[] | undefined {
  let names = keys && [...keys];
  for (const step of steps) {
    const copiesOf = lineageOf(step);
    const next = copiesOf && names?.flatMap((name) => preferring(name, copiesOf(name)) ?? []);
    names = next?.length === names?.length ? next : undefined;
  }
  return names;
}

/** The event time follows its column. A step whose work cannot be seen, such as `map`, passes it on by name. */
export function eventTimeAfter(eventTime: EventTime | undefined, step: BoundStep): EventTime | undefined {
  if (!eventTime) return undefined;
  const name = preferring(eventTime.column, lineageOf(step)?.(eventTime.column) ?? [eventTime.column]);
  const field = name === undefined ? undefined : step.schema.find(name);
  return field?.type.kind === 'timestamp' ? { ...eventTime, column: field.name } : undefined;
}

/** Gives the output columns that are unchanged copies of an input column. Undefined for a step that does not show it. */
function lineageOf(step: BoundStep): ((column: string) => string[]) | undefined {
  const { names } = step.schema;
  const isColumn = (sql: string, column: string): boolean =>
    [column, identifier(column)].some((spelling) => spelling.toLowerCase() === sql.trim().toLowerCase());
  if (KEEPS_VALUES.includes(step.name)) return (column) => names.filter((name) => isColumn(identifier(name), column));
  const list = PROJECTS.includes(step.name) && 'select' in step ? step.probes?.(0).flatMap(splitColumnList) : undefined;
  if (list?.length !== names.length || list.some((sql) => /\b(unnest|unlist|generate_subscripts)\b/i.test(sql)))
    return undefined;
  return (column) => names.filter((_, at) => isColumn(list[at] ?? '', column));
}

/** A star in `select` has become a list of quoted names. */
function splitColumnList(sql: string): string[] {
  const quoted = sql.match(/"(?:[^"]|"")*"/g) ?? [];
  return quoted.join(', ') === sql ? quoted : [sql];
}

function preferring(name: string, copies: readonly string[]): string | undefined {
  return copies.includes(name) ? name : copies[0];
}
