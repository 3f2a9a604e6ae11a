import type { ReadOptions } from '../options.ts';
import { countLines, type Framing, lineEnd, nextLine, wholeLines } from '../text/chunks.ts';

export interface Dialect {
  readonly sep: string;
  /** Empty when nothing is quoted. */
  readonly quote: string;
  readonly escape: string;
  readonly comment: string;
  readonly multiLine: boolean;
}

export interface CsvCell {
  readonly text: string;
  readonly isQuoted: boolean;
}

export interface CsvRecord {
  readonly start: number;
  /** Before the line end. */
  readonly end: number;
  readonly cells: readonly CsvCell[];
  /** A record with a fault in its quotes is only its first line, so that the lines after it are not lost with it. */
  readonly fault?: 'unclosed' | 'stray';
}

export function dialectOf(options: ReadOptions, sep: string): Dialect {
  const { quote = '"', comment = '', multiLine = true } = options;
  return { sep, quote, escape: options.escape || quote, comment, multiLine };
}

export function csvFraming(dialect: Dialect): Framing {
  return (text, isFull) => {
    const lines = text.slice(0, wholeLines(text));
    if (!dialect.multiLine || dialect.quote === '' || !lines.includes(dialect.quote)) return lines.length;
    for (const { start, end, fault } of csvRecords(lines, dialect)) {
      // Its quote may close in text that is still to come.
      if (fault === 'unclosed') return isFull ? nextLine(lines, end) : start;
    }
    return lines.length;
  };
}

/** Every record but comments, with the count of lines before it. */
export function* csvRecords(text: string, dialect: Dialect): Iterable<CsvRecord & { readonly linesBefore: number }> {
  for (let start = 0, linesBefore = 0; start < text.length; linesBefore++) {
    let end = lineEnd(text, start);
    if (dialect.comment === '' || text[start] !== dialect.comment) {
      const record = csvRecord(text, start, dialect);
      yield { start, end: record.end, cells: record.cells, fault: record.fault, linesBefore };
      if (record.end > end) linesBefore += countLines(text.slice(end, record.end));
      end = record.end;
    }
    start = nextLine(text, end);
  }
}

/** RFC 4180, and beyond it: space around a quoted cell, and a quote in the middle of a plain one. */
export function csvRecord(text: string, start: number, dialect: Dialect): CsvRecord {
  const { sep, quote } = dialect;
  const firstEnd = lineEnd(text, start);
  const cells: CsvCell[] = [];
  const skipSpaces = (from: number): number => {
    let at = from;
    while (text[at] === ' ' && !text.startsWith(sep, at)) at++;
    return at;
  };
  for (let at = start, end = firstEnd; ; at += sep.length) {
    const opening = skipSpaces(at);
    if (text[opening] === quote) {
      const quoted = readQuoted(text, opening + 1, dialect.multiLine ? text.length : end, dialect);
      if (!quoted) return { start, end: firstEnd, cells, fault: 'unclosed' };
      at = skipSpaces(quoted.end);
      if (at > end) end = lineEnd(text, at);
      if (at < end && !text.startsWith(sep, at)) return { start, end: firstEnd, cells, fault: 'stray' };
      cells.push({ text: quoted.text, isQuoted: true });
    } else {
      const cellStart = at;
      while (at < end && !(text[at] === sep[0] && text.startsWith(sep, at))) at++;
      cells.push({ text: text.slice(cellStart, at), isQuoted: false });
    }
    if (at >= end) return { start, end, cells };
  }
}

function readQuoted(
  text: string,
  start: number,
  limit: number,
  dialect: Dialect,
): { text: string; end: number } | undefined {
  const { quote, escape: escaper } = dialect;
  let content = '';
  let copied = start;
  for (let at = start; at < limit; at++) {
    const char = text[at];
    if (char !== quote && char !== escaper) continue;
    const next = text[at + 1];
    if (next === quote || next === char) {
      content += text.slice(copied, at);
      copied = ++at;
    } else if (char === quote) {
      return { text: content + text.slice(copied, at), end: at + 1 };
    }
  }
  return undefined;
}
