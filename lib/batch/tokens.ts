const QUOTED = /[eE]'(?:[^'\\]|\\.|'')*'|'(?:[^']|'')*'|"(?:[^"]|"")*"|`(?:[^`]|``)*`|\$(\w*)\$.*?\$\1\$/;
const BLANK = /\s+|--[^\n]*|\/\*.*?\*\//;
const TOKEN = new RegExp(`${QUOTED.source}|${BLANK.source}|\\.?[\\p{L}\\p{N}_]+|.`, 'gsu');

/** A user's SQL in pieces that join up again. A run of white space, or a comment, becomes a space. */
export function tokensOf(sql: string): string[] {
  return (sql.match(TOKEN) ?? []).map((token) => (/^(\s|--|\/\*.)/s.test(token) ? ' ' : token));
}

/** The tokens that are not spaces, in lower case. */
export function wordsOf(sql: string): string[] {
  return tokensOf(sql.toLowerCase()).filter((token) => token !== ' ');
}

/** Whether the SQL calls a function with one of these names, which are in lower case. */
export function calls(sql: string, ...names: readonly string[]): boolean {
  return wordsOf(sql).some((word, at, words) => names.includes(word.replace(/^\./, '')) && words[at + 1] === '(');
}

export function hasSubquery(sql: string): boolean {
  return wordsOf(sql).some((word, at, words) => /^(select|from|with|values)$/.test(word) && words[at - 1] === '(');
}

/** Splits at the commas that no bracket encloses. */
export function splitList(sql: string): string[] {
  const items = [''];
  let depth = 0;
  for (const token of tokensOf(sql)) {
    if (/^[([{]$/.test(token)) depth++;
    if (/^[)\]}]$/.test(token)) depth--;
    if (token === ',' && depth === 0) items.push('');
    else items[items.length - 1] += token;
  }
  return items.map((item) => item.trim()).filter((item) => item !== '');
}

/** The name that the SQL is, bare or quoted. Undefined when it is anything else. */
export function nameOf(sql: string): string | undefined {
  const [token = '', ...others] = tokensOf(sql).filter((part) => part !== ' ');
  if (others.length > 0) return undefined;
  const [, quote, quoted = ''] = /^(["`])(.*)\1$/s.exec(token) ?? [];
  if (quote) return quoted.replaceAll(quote + quote, quote);
  return /^[\p{L}_][\p{L}\p{N}_]*$/u.test(token) ? token : undefined;
}
