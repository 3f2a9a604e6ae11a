import { ascending, ceilMs, type Key, microsLiteral, microsOf, requireTimestamp } from '../columns.ts';
import { invalidPlan, type OperatorContext, type Upstream } from '../operator.ts';
import type { ProcessingTimeWindow, TimeWindow } from '../windows.ts';
import { atWindowEnd, closingTime, type Grouping, windowColumns } from './grouping.ts';

/** Groups by the key alone. They close only if the event time is part of it. */
export function byKey(key: Key, input: Upstream): Grouping {
  const names = key.fields.map((field) => field.name);
  const eventTime = closingTime(names, input);
  const due = eventTime && ceilMs(`epoch_us(${key.names[names.indexOf(eventTime.column)]})`);
  return {
    text: eventTime ? `closing by ${eventTime.column}` : '',
    columns: { fields: key.fields, items: key.toOutput },
    eventTime,
    clock: eventTime && 'watermark',
    isLate: eventTime && ((lateMs) => `${microsOf(eventTime.column)} <= ${microsLiteral(lateMs)}`),
    // A group with no time would never be given out.
    requiredTime: input.outputMode === 'append' ? eventTime?.column : undefined,
    ...fixedGroups(key, { due: due ?? 'NULL::BIGINT' }),
  };
}

export function byTimeWindow(window: TimeWindow, key: Key, input: Upstream): Grouping {
  const { durationMs, slideMs, startTimeMs } = window;
  const { column, time } = timeOf(window.column, input);
  const eventTime = closingTime([column], input);
  const [duration, slide] = [microsLiteral(durationMs), microsLiteral(slideMs)];
  const lastStart = `(${time} - ((${time} - ${microsLiteral(startTimeMs)}) % ${slide} + ${slide}) % ${slide})`;
  const assign = (rows: string, { lateMs }: OperatorContext): string => {
    if (durationMs === slideMs) return `(SELECT *, ${lastStart} AS _mr_start FROM ${rows})`;
    const steps = `range(${Math.ceil(durationMs / slideMs)}) AS _mr_steps(_mr_step)`;
    const isOpen = eventTime ? ` AND _mr_start + ${duration} > ${microsLiteral(lateMs)}` : '';
    return `(FROM (SELECT *, ${lastStart} - _mr_step * ${slide} AS _mr_start FROM ${rows}, ${steps})
      WHERE _mr_start + ${duration} > ${time}${isOpen})`;
  };
  return {
    text: `windows of ${durationMs} ms every ${slideMs} ms from ${startTimeMs} ms on ${column}`,
    eventTime: atWindowEnd(eventTime),
    clock: eventTime && 'watermark',
    isLate: eventTime && ((lateMs) => `${lastStart} + ${duration} <= ${microsLiteral(lateMs)}`),
    requiredTime: column,
    ...windowGroups(key, durationMs, assign),
  };
}

export function byProcessingTime({ durationMs }: ProcessingTimeWindow, key: Key, input: Upstream): Grouping {
  const assign = (rows: string, { nowMs }: OperatorContext): string =>
    `(SELECT *, ${microsLiteral(nowMs - (nowMs % durationMs))} AS _mr_start FROM ${rows})`;
  return {
    text: `windows of ${durationMs} ms of processing time`,
    clock: input.outputMode === 'complete' ? undefined : 'processingTime',
    ...windowGroups(key, durationMs, assign),
  };
}

/** A row's time in microseconds. The rows of an earlier window belong to its last instant, as in Spark. */
function timeOf(name: string, { schema, eventTime }: Upstream): { column: string; time: string } {
  const hasWindows = eventTime?.isWindowEnd || schema.find('window_end');
  if (name.toLowerCase() === 'window' && !schema.find(name) && hasWindows) {
    const end = requireTimestamp(eventTime?.isWindowEnd ? eventTime.column : 'window_end', schema, 'the window');
    return { column: end.name, time: `(${microsOf(end.name)} - 1)` };
  }
  const column = requireTimestamp(name, schema, 'the window').name;
  if (eventTime?.isWindowEnd && eventTime.column === column) {
    throw invalidPlan(`"${column}" is the first instant of the next window. Write window('window', ...) instead.`);
  }
  return { column, time: microsOf(column) };
}

/** Adds `_mr_start` to the rows, once for each window that holds them. */
type Assign = (rows: string, context: OperatorContext) => string;
type Groups = Pick<Grouping, 'layout' | 'order' | 'merge'>;

function windowGroups(key: Key, durationMs: number, assign: Assign): Groups & Pick<Grouping, 'columns'> {
  return {
    columns: windowColumns('_mr_start', `_mr_start + ${microsLiteral(durationMs)}`, key),
    ...fixedGroups(key, { due: `_mr_start // 1000 + ${durationMs}`, assign }),
  };
}

/** Groups that a row's own values decide. `due` is an expression over a group's key. */
function fixedGroups(key: Key, { due, assign }: { readonly due: string; readonly assign?: Assign }): Groups {
  const names = assign ? ['_mr_start', ...key.names] : key.names;
  const keys = names.join(', ');
  return {
    layout: { keys: names, values: [] },
    order: ascending(names),
    merge(rows, aggregates, state, context) {
      // With no GROUP BY there is a row even when the batch has none, so a count over the whole stream starts at 0.
      const isGlobal = !assign && key.fields.length === 0;
      const folded = isGlobal
        ? `SELECT ${key.fromInput}, ${aggregates.folds} FROM ${rows}`
        : `SELECT ${keys}, ${aggregates.folds}
           FROM (SELECT *, ${key.fromInput} FROM ${assign?.(rows, context) ?? rows}) GROUP BY ${keys}`;
      return `WITH batch AS MATERIALIZED (${folded})
        SELECT *, ${state.isDue} AS _mr_gone, ${state.isDue} AS _mr_closed FROM (
          SELECT ${keys}, ${aggregates.merges}, ${due} AS _mr_due,
            min(_mr_order) = 0 AS _mr_was, max(_mr_order) = 1 AS _mr_touched
          FROM (
            SELECT * EXCLUDE (_mr_due), 0 AS _mr_order FROM (${state.find('batch')}) UNION ALL SELECT *, 1 FROM batch
          ) GROUP BY ${keys}
        ) WHERE _mr_touched OR ${state.isDue}`;
    },
  };
}
