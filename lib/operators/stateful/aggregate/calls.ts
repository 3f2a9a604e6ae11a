import { tokensOf } from '../../../batch/tokens.ts';
import { invalidPlan } from '../operator.ts';

/** One call of an aggregate function in a user's SQL. */
export interface Call {
  /** In lower case. */
  readonly name: string;
  readonly args: readonly string[];
  /** The condition of `FILTER (WHERE ...)`. */
  readonly filter: string | undefined;
}

/** Splits an expression into its calls of aggregate functions and the text around them. */
export function splitCalls(sql: string, isAggregate: (name: string) => boolean): (string | Call)[] {
  const tokens = tokensOf(sql);
  const nextAfter = (at: number): number => tokens.findIndex((token, index) => index > at && token !== ' ');
  const wordAt = (at: number): string => tokens[at]?.toLowerCase() ?? '';
  const parts: (string | Call)[] = [];
  for (let at = 0; at < tokens.length; at++) {
    const name = wordAt(at);
    if (!isAggregate(name) || tokens[nextAfter(at)] !== '(') {
      parts.push(tokens[at] ?? '');
      continue;
    }
    const args = listAt(tokens, nextAfter(at));
    const hasFilter = wordAt(nextAfter(args.end)) === 'filter' && tokens[nextAfter(nextAfter(args.end))] === '(';
    const filter = hasFilter ? listAt(tokens, nextAfter(nextAfter(args.end))) : undefined;
    at = (filter ?? args).end;
    if (wordAt(nextAfter(at)) === 'over') throw invalidPlan('OVER cannot be used on a stream. Group by a window().');
    if (/^distinct\b/i.test(args.items[0] ?? '')) {
      throw invalidPlan('DISTINCT aggregates are not supported. Use len(collect_set(x)), or dropDuplicates first.');
    }
    parts.push({ name, args: args.items, filter: filter?.items.join(', ').replace(/^where\b\s*/i, '') });
  }
  return parts;
}

/** The items between the parenthesis at `open` and its partner, which is at `end`. */
function listAt(tokens: readonly string[], open: number): { items: string[]; end: number } {
  const items: string[] = [];
  let item = '';
  let depth = 0;
  for (const [offset, token] of tokens.slice(open + 1).entries()) {
    if (depth === 0 && (token === ',' || token === ')')) {
      if (item.trim() !== '') items.push(item.trim());
      if (token === ')') return { items, end: open + 1 + offset };
      item = '';
    } else {
      item += token;
      if (/^[([{]$/.test(token)) depth++;
      if (/^[)\]}]$/.test(token)) depth--;
    }
  }
  throw invalidPlan('a parenthesis is not closed.');
}
