import { ValueError } from '../../../core/cells.ts';
import type { DataType } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';

/** `point-first` reads `1.234` as a fraction, and `unknown` refuses it. Both refuse `1,234`. */
export type DecimalMark = '.' | ',' | 'point-first' | 'unknown';

const spelling = (point: string, group: string): RegExp =>
  new RegExp(
    String.raw`^[+-]?(?:\d*|[1-9]\d{0,2}(?:[${group} '’\u00a0\u202f]\d{3})+)(?:[${point}]\d*)?(?:[eE][+-]?\d+)?$`,
  );
const WITH_POINT = spelling('.', ',');
const WITH_COMMA = spelling(',', '.');

export function isNumeric({ kind }: DataType): boolean {
  return ['tinyint', 'smallint', 'int', 'bigint', 'float', 'double', 'decimal'].includes(kind);
}

/** Spreadsheets write semicolons where the comma is the decimal mark. */
export function markWithoutEvidence(sep: string): DecimalMark {
  return sep === ';' ? 'unknown' : 'point-first';
}

/** The decimal mark that a number can only have. */
export function evidentMark(text: string): '.' | ',' | undefined {
  const [point, comma] = [WITH_POINT.test(text), WITH_COMMA.test(text)];
  if (point === comma) return undefined;
  return point ? '.' : ',';
}

/** Takes the grouping of thousands out of a number, and makes its decimal mark a point. Other text stays as it is. */
export function plainNumber(written: string, mark: DecimalMark): string {
  if (/^-?\d+$/.test(written)) return written;
  const text = written.trim().replace('\u2212', '-');
  let chosen = mark === '.' || mark === ',' ? mark : evidentMark(text);
  if (chosen === undefined && WITH_POINT.test(text)) {
    if (text.includes(',') || (mark === 'unknown' && text.includes('.'))) {
      throw new ValueError(
        `${previewValue(text)} could have decimals or thousands. Set decimalSeparator to "." or ","`,
      );
    }
    chosen = '.';
  }
  if (chosen === undefined) return text;
  if ((chosen === '.' ? WITH_POINT : WITH_COMMA).test(text)) {
    return text.replace(/[^\deE+-]/g, (char) => (char === chosen ? '.' : ''));
  }
  if (evidentMark(text) === undefined) return text;
  throw new ValueError(`${previewValue(text)} is not a number with the decimalSeparator "${chosen}"`);
}
