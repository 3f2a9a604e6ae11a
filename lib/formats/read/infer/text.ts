import { isUtf8 } from 'node:buffer';
import { ValueError } from '../../../core/cells.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { type DecimalMark, plainNumber } from '../csv/numbers.ts';
import { decimalMark, filledCells, type Sample, samplesOf } from '../csv/sniff.ts';
import { isDocument, recordsOf } from '../json/documents.ts';
import { CLOSE_ARRAY, CLOSE_OBJECT, JsonScanner } from '../json/scanner.ts';
import type { ReadOptions } from '../options.ts';
import { type InputFile, needsOption } from '../reader.ts';
import { wholeLines } from '../text/chunks.ts';
import { linesOf } from '../text/lines.ts';
import { ENCODING_ADVICE, type Head } from '../text/text-file.ts';
import { numberType, scalar, timeType } from './scalars.ts';

/** The top line is the header unless `header` is false, or it holds a number or a time. */
export function inferCsv(head: Head, file: InputFile, options: ReadOptions): Field[] {
  if (!isUtf8(head.bytes.subarray(0, wholeLines(head.text))))
    throw needsOption(file, `it is not UTF-8. ${ENCODING_ADVICE}.`);
  const [best] = samplesOf(head, options, Number.POSITIVE_INFINITY)
    .map((sample) => ({ ...sample, ...commonestWidth(sample) }))
    .sort((a, b) => Number(b.width > 1) - Number(a.width > 1) || b.count - a.count || b.width - a.width);
  const rows = best?.rows.filter(({ names }) => names.length === best.width) ?? [];
  const topAt =
    options.header === false
      ? 0
      : Math.max(
          0,
          rows.findIndex((row) => filledCells(row) * 2 > row.names.length),
        );
  const top = rows[topAt]?.names;
  if (!best || !top) return [];
  const hasHeader = options.header ?? !top.some((text) => numberType([text.trim()]) || timeType([text], options));
  const data = hasHeader ? rows.slice(topAt + 1) : rows;
  const typesWith = (mark: DecimalMark): DataType[] =>
    top.map((_, at) =>
      csvType(
        data.map(({ names }) => names[at]?.trim() ?? ''),
        mark,
        options,
      ),
    );
  // The reader finds the decimal mark in the schema's numbers, so the same is done here.
  const guesses = [typesWith('.'), typesWith(',')];
  const numbers = [...top.keys()].filter((at) =>
    guesses.some((types) => /decimal|double|int/.test(types[at]?.kind ?? '')),
  );
  const types = typesWith(options.decimalSeparator ?? decimalMark(data, numbers, best.dialect));
  const taken = new Set<string>();
  return types.map((type, at) => {
    const given = hasHeader ? (top[at]?.trim() ?? '') : '';
    const name = given === '' || taken.has(given.toLowerCase()) ? `${given}_c${at}` : given;
    taken.add(name.toLowerCase());
    return { name, type };
  });
}

function commonestWidth({ rows }: Sample): { width: number; count: number } {
  const counts = new Map<number, number>();
  for (const { names } of rows) counts.set(names.length, (counts.get(names.length) ?? 0) + 1);
  const [[width, count] = [0, 0]] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0]);
  return { width, count };
}

function csvType(cells: readonly string[], mark: DecimalMark, options: ReadOptions): DataType {
  const texts = cells.filter((text) => text !== '' && text !== options.nullValue);
  if (texts.length === 0) return scalar('string');
  if (texts.every((text) => /^(true|false)$/i.test(text))) return scalar('boolean');
  // Digits in groups with spaces are as likely a phone number.
  const numbers = texts.map((text) => (/\s/.test(text) ? text : (unlessBad(() => plainNumber(text, mark)) ?? '?')));
  return numberType(numbers) ?? timeType(texts, options) ?? scalar('string');
}

/** Records that are not JSON objects are passed over. */
export function inferJson(head: Head, options: ReadOptions): Field[] {
  const records = (options.multiLine ?? isDocument(head)) ? recordsOf(head) : linesOf(head, 'skip');
  const sources = [...records].flatMap(
    ({ bytes }) => unlessBad(() => new JsonScanner(bytes.toString()).source()) ?? [],
  );
  return objectFields(
    sources.filter((source) => source.startsWith('{')),
    options,
  );
}

function objectFields(objects: readonly string[], options: ReadOptions): Field[] {
  const columns = new Map<string, { name: string; sources: string[] }>();
  for (const object of objects) {
    const scanner = new JsonScanner(object);
    for (let more = scanner.enter(CLOSE_OBJECT); more; more = scanner.next(CLOSE_OBJECT)) {
      const name = scanner.key();
      const column = columns.get(name.toLowerCase()) ?? { name, sources: [] };
      columns.set(name.toLowerCase(), column);
      column.sources.push(scanner.source());
    }
  }
  return [...columns.values()].map(({ name, sources }) => ({ name, type: jsonType(sources, options) }));
}

/** Values of mixed kinds make a STRING, which keeps the text of each. */
function jsonType(all: readonly string[], options: ReadOptions): DataType {
  const sources = all.filter((source) => source !== 'null');
  const allMatch = (pattern: RegExp): boolean => sources.length > 0 && sources.every((source) => pattern.test(source));
  if (allMatch(/^(true|false)$/)) return scalar('boolean');
  if (allMatch(/^"/))
    return (
      timeType(
        sources.map((source) => new JsonScanner(source).string()),
        options,
      ) ?? scalar('string')
    );
  if (allMatch(/^\[/)) return { kind: 'array', element: jsonType(sources.flatMap(itemsOf), options), nullable: true };
  const fields = allMatch(/^\{/) ? objectFields(sources, options) : [];
  if (fields.length > 0) return { kind: 'struct', fields, nullable: true };
  return (sources.length > 0 ? numberType(sources) : undefined) ?? scalar('string');
}

function itemsOf(array: string): string[] {
  const scanner = new JsonScanner(array);
  const items: string[] = [];
  for (let more = scanner.enter(CLOSE_ARRAY); more; more = scanner.next(CLOSE_ARRAY)) items.push(scanner.source());
  return items;
}

function unlessBad<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof ValueError) return undefined;
    throw error;
  }
}
