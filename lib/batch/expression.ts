import type { AnySchema } from '../core/schema.ts';
import { identifier, timestampLiteral } from './sql.ts';

const QUOTED = /[eE]'(?:[^'\\]|\\.|'')*'|'(?:[^']|'')*'|"(?:[^"]|"")*"|\$(\w*)\$.*?\$\1\$|--[^\n]*|\/\*.*?\*\//;
const WORD = /\.?[\p{L}_][\p{L}\p{N}_]*(?:\s*\(\s*\))?/u;
const TOKEN = new RegExp(`${QUOTED.source}|\`(?:[^\`]|\`\`)*\`|${WORD.source}`, 'gsu');

/** DuckDB's ways to ask for the time, each with the type that it has. */
const CLOCKS: readonly (readonly [RegExp, string])[] = [
  [/^(now\(\)|get_current_timestamp\(\)|transaction_timestamp\(\)|current_timestamp(\(\))?)$/, 'TIMESTAMPTZ'],
  [/^(localtimestamp(\(\))?|current_localtimestamp\(\))$/, 'TIMESTAMP'],
  [/^(today\(\)|current_date(\(\))?)$/, 'DATE'],
  [/^(localtime|current_localtime\(\))$/, 'TIMESTAMP::TIME'],
  [/^(current_time|get_current_time\(\))$/, 'TIMETZ'],
];

/**
 * A user's SQL, ready to embed. The current time becomes the batch's, so that a replay gives the same rows, and a
 * name in backticks, as Spark writes it, becomes one in double quotes. A column of `input` that is named like a
 * clock, such as `localtime`, stays that column.
 */
export function userSql(sql: string, batchTimeMs: number, input?: AnySchema): string {
  const rewritten = sql.replace(TOKEN, (token: string, _tag: unknown, at: number) => {
    if (token.startsWith('`')) return identifier(token.slice(1, -1).replaceAll('``', '`'));
    const call = token.toLowerCase().replace(/\s/g, '');
    const clock = CLOCKS.find(([pattern]) => pattern.test(call));
    if (!clock) return token;
    const isName = input?.find(token) !== undefined || /\bas\s+$/i.test(sql.slice(0, at));
    return isName ? identifier(token) : `(${timestampLiteral(batchTimeMs)}::${clock[1]})`;
  });
  // The line break ends a trailing comment.
  return `${rewritten}\n`;
}
