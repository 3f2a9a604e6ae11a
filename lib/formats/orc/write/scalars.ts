import { decimalFromText } from '../../../core/decimal.ts';
import { dateToDays, timestampToMicros } from '../../../core/time.ts';
import type { Value } from '../../../core/types.ts';
import { EncodingKind, EPOCH_SECONDS, StreamKind } from '../spec.ts';
import { BooleanStream, writeByteRuns } from './byte-runs.ts';
import { type Encoder, misfit } from './encoder.ts';
import { IntegerStream, zigzagBigint } from './integer-runs.ts';
import { OutputStream } from './output-stream.ts';
import type { Statistics } from './statistics.ts';

export function booleanEncoder(): Encoder {
  const bits = new BooleanStream();
  return {
    mark: () => bits.mark(),
    add(values, statistics) {
      let trueCount = 0;
      for (const value of values) {
        if (typeof value !== 'boolean') throw misfit(value);
        bits.add(value);
        if (value) trueCount++;
      }
      statistics.sum += BigInt(trueCount);
    },
    sizeBytes: () => bits.length,
    finish: () => ({ encoding: EncodingKind.direct, streams: [[StreamKind.data, bits.encode()]] }),
  };
}

export function tinyintEncoder(): Encoder {
  const data = new OutputStream();
  return {
    ...plain(data),
    mark: () => data.mark(0),
    add(values, statistics) {
      const numbers = numbersOf(values);
      statistics.sum += BigInt(statistics.includeNumbers(numbers));
      writeByteRuns(data, new Uint8Array(numbers));
    },
  };
}

export function floatEncoder(byteCount: 4 | 8): Encoder {
  const data = new OutputStream();
  return {
    ...plain(data),
    add(values, statistics) {
      const numbers = numbersOf(values);
      const stored = byteCount === 4 ? new Float32Array(numbers) : numbers;
      statistics.floatSum += statistics.includeNumbers(new Float64Array(stored));
      data.bytes(new Uint8Array(stored.buffer));
    },
  };
}

export function intEncoder(): Encoder {
  return integerEncoder((data, values, statistics) => {
    const numbers = numbersOf(values);
    statistics.sum += BigInt(statistics.includeNumbers(numbers));
    data.add(numbers);
  });
}

export function bigintEncoder(): Encoder {
  return integerEncoder((data, values, statistics) => {
    if (!values.every((value) => typeof value === 'bigint')) {
      throw misfit(values.find((value) => typeof value !== 'bigint'));
    }
    statistics.includeBigints(values);
    data.addBigints(values);
  });
}

export function dateEncoder(): Encoder {
  return integerEncoder((data, values, statistics) => {
    // Parsing is slow, and neighbouring rows share few days.
    const parsed = new Map<Value, number>();
    const days = new Float64Array(values.length);
    values.forEach((value, at) => {
      const day = parsed.get(value) ?? (typeof value === 'string' ? dateToDays(value) : undefined);
      if (day === undefined) throw misfit(value);
      parsed.set(value, day);
      days[at] = day;
    });
    statistics.includeNumbers(days);
    data.add(days);
  });
}

export function decimalEncoder(precision: number, scale: number): Encoder {
  const data = new OutputStream();
  const scales = new IntegerStream('signed');
  return {
    ...withIntegers(data, StreamKind.secondary, scales),
    add(values, statistics) {
      const decimals = values.map((value) => {
        const unscaled = typeof value === 'string' ? decimalFromText(value, precision, scale) : undefined;
        if (unscaled === undefined) throw misfit(value);
        return unscaled;
      });
      statistics.includeBigints(decimals);
      for (const unscaled of decimals) data.bigVarint(zigzagBigint(unscaled));
      scales.add(new Float64Array(values.length).fill(scale));
    },
  };
}

/** `onNegativeFraction` is told of a time that only some readers can read: see docs/orc.md. */
export function timestampEncoder(onNegativeFraction: () => void): Encoder {
  const data = new IntegerStream('signed');
  const secondary = new IntegerStream('unsigned');
  return {
    ...withIntegers(data.output, StreamKind.secondary, secondary),
    mark() {
      data.mark();
      secondary.mark();
    },
    add(values, statistics) {
      const seconds = new Float64Array(values.length);
      const fractions = new Float64Array(values.length);
      const instants = values.map((value, at) => {
        if (!(value instanceof Date) || Number.isNaN(value.getTime())) throw misfit(value);
        const instant = timestampToMicros(value);
        let second = Math.floor(value.getTime() / 1000);
        // Arithmetic on bigints is slow, and needed only centuries from 1970.
        let micros =
          Math.abs(second) < 2 ** 33 ? Number(instant) - second * 1e6 : Number(instant - BigInt(second) * 1_000_000n);
        if (second < 0 && micros >= 1000) {
          // Readers take a second off such a time, unless that second is 0: then the fraction must carry the sign.
          if (++second === 0) micros -= 1_000_000;
        }
        seconds[at] = second - EPOCH_SECONDS;
        fractions[at] = encodeNanos(micros * 1000);
        return instant;
      });
      statistics.includeBigints(instants);
      data.add(seconds);
      if (fractions.some((fraction) => fraction < 0)) {
        onNegativeFraction();
        secondary.addBigints(Array.from(fractions, BigInt));
      } else {
        secondary.add(fractions);
      }
    },
  };
}

/** Drops trailing zeros, of which whole microseconds have three or more, and counts them in the low three bits. */
function encodeNanos(nanos: number): number {
  if (nanos === 0) return 0;
  let [digits, zeros] = [nanos, 0];
  for (; digits % 10 === 0; digits /= 10) zeros++;
  return digits * 8 + zeros - 1;
}

/** The parts of an encoder that has a stream of plain bytes, and one of integers. */
export function withIntegers(data: OutputStream, kind: number, integers: IntegerStream): Omit<Encoder, 'add'> {
  return {
    mark() {
      data.mark();
      integers.mark();
    },
    sizeBytes: () => data.length + integers.output.length,
    finish: () => ({
      encoding: EncodingKind.directV2,
      streams: [
        [StreamKind.data, data],
        [kind, integers.output],
      ],
    }),
  };
}

/** An encoder whose one stream holds integers. */
export function integerEncoder(
  add: (integers: IntegerStream, values: readonly Value[], statistics: Statistics) => void,
  kind: number = StreamKind.data,
): Encoder {
  const integers = new IntegerStream(kind === StreamKind.length ? 'unsigned' : 'signed');
  return {
    mark: () => integers.mark(),
    add: (values, statistics) => add(integers, values, statistics),
    sizeBytes: () => integers.output.length,
    finish: () => ({ encoding: EncodingKind.directV2, streams: [[kind, integers.output]] }),
  };
}

function plain(data: OutputStream): Omit<Encoder, 'add'> {
  return {
    mark: () => data.mark(),
    sizeBytes: () => data.length,
    finish: () => ({ encoding: EncodingKind.direct, streams: [[StreamKind.data, data]] }),
  };
}

function numbersOf(values: readonly Value[]): Float64Array {
  const numbers = new Float64Array(values.length);
  for (let at = 0; at < values.length; at++) {
    const value = values[at];
    if (typeof value !== 'number') throw misfit(value);
    numbers[at] = value;
  }
  return numbers;
}
