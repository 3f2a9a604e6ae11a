import { countLines, lineEnd } from '../text/chunks.ts';
import type { Line } from '../text/lines.ts';
import type { Head, TextChunk } from '../text/text-file.ts';
import { OPEN_OBJECT } from './scanner.ts';

/** What stands between records: space, byte-order marks, and the brackets and commas of the arrays that hold them. */
const BETWEEN = /(?:[ \t\r\n,[\]]+|\xef\xbb\xbf)*/y;
const NOT_AN_OBJECT = /(?:"[^"\r\n]*"?|[^",\]{\r\n]+)*/y;

/** Whether a file is an array of objects, or objects that span lines. Otherwise it has one record a line. */
export function isDocument({ text }: Head): boolean {
  if (/^\s*\[\s*[{\]]/.test(text)) return true;
  if (/^\s*\{[ \t]*[\r\n]\s*"/.test(text)) return true;
  const start = text.search(/\S/);
  const end = text.charCodeAt(start) === OPEN_OBJECT ? objectEnd(text, start) : -1;
  const sharesLine = end > 0 && /^[ \t]*,?[ \t]*\{/.test(text.slice(end, end + 80));
  return (sharesLine || end > lineEnd(text, Math.max(0, start))) && isJson(text.slice(start, end));
}

export function wholeRecords(text: string): number {
  let length = 0;
  for (const { end } of spansOf(text)) if (end < text.length) length = end;
  return length;
}

export function* recordsOf({ bytes, text, place, firstLine }: TextChunk): Iterable<Line> {
  let [counted, position] = [0, firstLine];
  for (const { start, end } of spansOf(text)) {
    position += countLines(text.slice(counted, start));
    counted = start;
    yield { bytes: bytes.subarray(start, end), origin: { place, position } };
  }
}

/** A record that does not end takes the rest of the text. */
function* spansOf(text: string): Iterable<{ start: number; end: number }> {
  const after = (pattern: RegExp, at: number): number => {
    pattern.lastIndex = at;
    pattern.test(text);
    return pattern.lastIndex;
  };
  for (let start = after(BETWEEN, 0); start < text.length; ) {
    const found = text.charCodeAt(start) === OPEN_OBJECT ? objectEnd(text, start) : after(NOT_AN_OBJECT, start);
    const end = found < 0 ? text.length : found;
    yield { start, end };
    start = after(BETWEEN, end);
  }
}

/** -1 when the text ends first. A string ends with its line, so that one stray quote does not hide the records after it. */
function objectEnd(text: string, start: number): number {
  let depth = 0;
  let isQuoted = false;
  for (let at = start; at < text.length; at++) {
    const char = text[at];
    if (isQuoted) {
      if (char === '\\') at++;
      else if (char === '"' || char === '\n') isQuoted = false;
    } else if (char === '"') isQuoted = true;
    else if (char === '{') depth++;
    else if (char === '}' && --depth === 0) return at + 1;
  }
  return -1;
}

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
