import { MillraceError, messageOf } from '../core/errors.ts';
import { readTextFile } from '../yaml/text-file.ts';
import { tell } from './process.ts';

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

/** A double holds any number of this many significant digits. */
const EXACT_DIGITS = 15;

/** Reads a Lambda event. A number that JavaScript would round is handed on as text, with a warning. */
export async function readEventFile(path: string): Promise<unknown> {
  const text = await readTextFile(path);
  try {
    JSON.parse(text);
  } catch (error) {
    // After its first words, the parser's message quotes the file.
    const problem = messageOf(error).replace(/ in JSON at position.*|, (\.\.\.)?".*/s, '');
    const position = Number(/at position (\d+)/.exec(messageOf(error))?.[1] ?? firstStray(text));
    const place = position < 0 ? path : placeOf(path, text, position);
    throw new MillraceError('INVALID_EVENT', `${place}: this is not valid JSON. ${problem}.`);
  }
  const exact = text.replace(STRING_OR_NUMBER, (token: string, offset: number) => {
    if (token.startsWith('"') || isExact(token)) return token;
    tell(
      `millrace: warning: ${placeOf(path, text, offset)}: the number ${token} would be rounded, so it is read as text.`,
    );
    return `"${token}"`;
  });
  return JSON.parse(exact);
}

/** The parser gives no position for a character that starts no token. */
function firstStray(text: string): number {
  const blank = (token: string): string => ' '.repeat(token.length);
  return text
    .replace(STRING_OR_NUMBER, blank)
    .replace(/true|false|null/g, blank)
    .search(/[^ \t\r\n{}[\],:]/);
}

function isExact(token: string): boolean {
  const number = Number(token);
  const digits = token.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');
  if (!Number.isFinite(number) || (number === 0 && digits !== '')) return false;
  return digits.length <= EXACT_DIGITS || String(number) === token;
}

function placeOf(path: string, text: string, offset: number): string {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return `${path}:${lines.length}:${(lines.at(-1)?.length ?? 0) + 1}`;
}
