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
 * name in backticks, as Spark writes it, becomes one in double quotes.
 */
export function userSql(sql: string, batchTimeMs: number): string {
  const rewritten = sql.replace(TOKEN, (token) => {
    if (token.startsWith('`')) return identifier(token.slice(1, -1).replaceAll('``', '`'));
    const call = token.toLowerCase().replace(/\s/g, '');
    const clock = CLOCKS.find(([pattern]) => pattern.test(call));
    return clock ? `(${timestampLiteral(batchTimeMs)}::${clock[1]})` : token;
  });
  // The line break ends a trailing comment.
  return `${rewritten}\n`;
}
