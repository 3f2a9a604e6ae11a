import { identifier } from '../batch/sql.ts';
import type { AnySchema } from '../core/schema.ts';
import { utcSql } from '../formats/write/scalar-text.ts';

const CAST_TO_DATE = /^\s*(?:cast\s*\(\s*(\w+|"[^"]+")\s+as\s+date\s*\)|(\w+|"[^"]+")\s*::\s*date)\s*$/i;

/**
 * Rewrites an expression that only takes the day of a TIMESTAMP column, as most partition columns do. DuckDB asks ICU's
 * calendar for each row, which takes seven times as long as arithmetic and, in UTC, gives the same day.
 */
export function withQuickDay(expression: string, input: AnySchema): string {
  const [, inCast, beforeColons] = CAST_TO_DATE.exec(expression) ?? [];
  const field = input.find((inCast ?? beforeColons ?? '').replaceAll('"', ''));
  if (field?.type.kind !== 'timestamp') return expression;
  const column = identifier(field.name);
  return `CASE WHEN isfinite(${column}) THEN ${utcSql(column)}::DATE ELSE ${column}::DATE END`;
}
