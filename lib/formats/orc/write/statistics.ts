import { decimalToText } from '../../../core/decimal.ts';
import type { DataType } from '../../../core/types.ts';
import { MessageBuilder } from '../protobuf.ts';
import { BinaryStatistics, BucketStatistics, ColumnStatistics, Range, TimestampRange } from '../spec.ts';

/** A longer minimum or maximum is stored as a bound. */
const MAX_TEXT_BYTES = 1024;
const MAX_DECIMAL = 10n ** 38n;

/** Where the order of UTF-16, which JavaScript compares by, departs from that of UTF-8. */
const HIGH_UNITS = /[\ud800-\uffff]/;

type Bound = number | bigint | string;

/** What is known of one column's values in a row group, a stripe or a file. */
export class Statistics {
  valueCount = 0;
  hasNull = false;
  /** Of the values, or for a list or a map, of the lengths. A timestamp is in microseconds. */
  min: Bound | undefined;
  max: Bound | undefined;
  /** Of whole numbers and unscaled decimals; of lengths for strings and collections; of trues for booleans. */
  sum = 0n;
  floatSum = 0;

  include(value: Bound): void {
    if (this.min === undefined || isLess(value, this.min)) this.min = value;
    if (this.max === undefined || isLess(this.max, value)) this.max = value;
  }

  /** Widens the range, and returns the sum. A NaN is in the sum only, which tells readers not to trust the range. */
  includeNumbers(values: Float64Array): number {
    let min = Number.POSITIVE_INFINITY;
    let max = Number.NEGATIVE_INFINITY;
    let sum = 0;
    for (const value of values) {
      if (value < min) min = value;
      if (value > max) max = value;
      sum += value;
    }
    if (min <= max) {
      this.include(min);
      this.include(max);
    }
    return sum;
  }

  includeBigints(values: readonly bigint[]): void {
    let [min] = values;
    if (min === undefined) return;
    let max = min;
    let sum = 0n;
    for (const value of values) {
      if (value < min) min = value;
      else if (value > max) max = value;
      sum += value;
    }
    this.include(min);
    this.include(max);
    this.sum += sum;
  }

  merge(other: Statistics): this {
    this.valueCount += other.valueCount;
    this.hasNull ||= other.hasNull;
    this.sum += other.sum;
    this.floatSum += other.floatSum;
    for (const bound of [other.min, other.max]) if (bound !== undefined) this.include(bound);
    return this;
  }
}

/** Strings are in the order of their UTF-8 bytes, as ORC requires. */
export function isLess(left: Bound, right: Bound): boolean {
  if (typeof left === 'string' && typeof right === 'string' && HIGH_UNITS.test(left) && HIGH_UNITS.test(right)) {
    return Buffer.compare(Buffer.from(left), Buffer.from(right)) < 0;
  }
  return left < right;
}

export function encodeStatistics(statistics: Statistics, type: DataType): Uint8Array {
  const message = new MessageBuilder().unsigned(ColumnStatistics.valueCount, statistics.valueCount);
  // Written even when it is empty: the Java reader goes by its presence to tell what kind of statistics these are.
  const [field, typed] = typedStatistics(statistics, type) ?? [];
  if (field && typed) message.messages(field, [typed.finish()]);
  return message.unsigned(ColumnStatistics.hasNull, Number(statistics.hasNull)).finish();
}

function typedStatistics(statistics: Statistics, type: DataType): [field: number, MessageBuilder] | undefined {
  const { min, max, sum } = statistics;
  const message = new MessageBuilder();
  switch (type.kind) {
    case 'struct':
      return undefined;
    case 'boolean':
      return [ColumnStatistics.bucket, message.packed(BucketStatistics.counts, [Number(sum)])];
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint':
      message.signed(Range.min, whole(min)).signed(Range.max, whole(max));
      return [ColumnStatistics.integer, message.signed(Range.sum, BigInt.asIntN(64, sum) === sum ? sum : undefined)];
    case 'float':
    case 'double':
      if (statistics.valueCount > 0) message.double(Range.min, Number(min)).double(Range.max, Number(max));
      return [ColumnStatistics.double, message.double(Range.sum, statistics.floatSum)];
    case 'decimal': {
      const text = (value?: bigint): string | undefined =>
        value === undefined || value >= MAX_DECIMAL || value <= -MAX_DECIMAL
          ? undefined
          : decimalToText(value, type.scale);
      message.text(Range.min, text(whole(min))).text(Range.max, text(whole(max)));
      return [ColumnStatistics.decimal, message.text(Range.sum, text(sum))];
    }
    case 'string':
      if (typeof min === 'string' && typeof max === 'string') addTextRange(message, min, max);
      return [ColumnStatistics.string, message.signed(Range.sum, sum)];
    case 'binary':
      return [ColumnStatistics.binary, message.signed(BinaryStatistics.sum, sum)];
    case 'date':
      return [ColumnStatistics.date, message.signed(Range.min, whole(min)).signed(Range.max, whole(max))];
    case 'timestamp':
      addInstant(message, whole(min), TimestampRange.minUtc, TimestampRange.minNanos);
      addInstant(message, whole(max), TimestampRange.maxUtc, TimestampRange.maxNanos);
      return [ColumnStatistics.timestamp, message];
    case 'array':
    case 'map':
      message.unsigned(Range.min, whole(min)).unsigned(Range.max, whole(max));
      return [ColumnStatistics.collection, message.unsigned(Range.sum, sum)];
  }
}

function whole(bound: Bound | undefined): bigint | undefined {
  return bound === undefined ? undefined : BigInt(bound);
}

/** Milliseconds, rounded down, and the nanoseconds past them, which are stored plus one. */
function addInstant(message: MessageBuilder, micros: bigint | undefined, msField: number, nanosField: number): void {
  if (micros === undefined) return;
  const extraMicros = ((micros % 1000n) + 1000n) % 1000n;
  message.signed(msField, (micros - extraMicros) / 1000n).unsigned(nanosField, extraMicros * 1000n + 1n);
}

function addTextRange(message: MessageBuilder, min: string, max: string): void {
  if (Buffer.byteLength(min) <= MAX_TEXT_BYTES) message.text(Range.min, min);
  else message.text(Range.lowerBound, prefixOf(min).join(''));
  const bound = Buffer.byteLength(max) <= MAX_TEXT_BYTES ? undefined : successorOf(prefixOf(max));
  if (bound === undefined) message.text(Range.max, max);
  else message.text(Range.upperBound, bound);
}

/** Whole characters, few enough to fit whatever their size. */
function prefixOf(text: string): string[] {
  return [...text.slice(0, MAX_TEXT_BYTES)].slice(0, MAX_TEXT_BYTES / 4);
}

/** A string greater than all that start with `prefix`. There is none when it holds only the last character of Unicode. */
function successorOf(prefix: readonly string[]): string | undefined {
  const at = prefix.findLastIndex((character) => character !== '\u{10ffff}');
  const codePoint = prefix[at]?.codePointAt(0);
  if (codePoint === undefined) return undefined;
  return prefix.slice(0, at).join('') + String.fromCodePoint(codePoint === 0xd7ff ? 0xe000 : codePoint + 1);
}
