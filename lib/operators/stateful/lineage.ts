import type { BoundStep } from '../../contracts/step.ts';
import type { EventTime } from './operator.ts';

/**
 * What the columns that identify a row are called after some steps. Undefined when a step drops or overwrites one, or
 * might: an upsert by such columns could merge two groups.
 */
export function keysAfter(keys: readonly string[] | undefined, steps: readonly BoundStep[]): string[] | undefined {
  let names = keys && [...keys];
  for (const step of steps) {
    const next = step.sourceOf ? names?.flatMap((name) => nameAfter(name, step) ?? []) : undefined;
    names = next?.length === names?.length ? next : undefined;
  }
  return names;
}

/** The event time follows its column. A step that cannot say what it does, such as `map`, passes it on by name. */
export function eventTimeAfter(eventTime: EventTime | undefined, step: BoundStep): EventTime | undefined {
  const name = eventTime && (step.sourceOf ? nameAfter(eventTime.column, step) : eventTime.column);
  const field = name === undefined ? undefined : step.schema.find(name);
  return eventTime && field?.type.kind === 'timestamp' ? { ...eventTime, column: field.name } : undefined;
}

function nameAfter(column: string, step: BoundStep): string | undefined {
  const copies = step.schema.names.filter((name) => step.sourceOf?.(name)?.toLowerCase() === column.toLowerCase());
  return copies.includes(column) ? column : copies[0];
}
