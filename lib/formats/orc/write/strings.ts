import type { Value } from '../../../core/types.ts';
import { EncodingKind, StreamKind } from '../spec.ts';
import { type Encoded, type Encoder, misfit } from './encoder.ts';
import { IntegerStream } from './integer-runs.ts';
import { OutputStream } from './output-stream.ts';
import { withIntegers } from './scalars.ts';
import { isLess, type Statistics } from './statistics.ts';

/** A dictionary pays when at most this share of a stripe's first values are distinct. */
const MAX_DISTINCT_SHARE = 0.9;

/** What an entry of a dictionary takes in memory, beside its text. */
const ENTRY_BYTES = 100;

export function binaryEncoder(): Encoder {
  return directEncoder((data, value) => {
    if (!(value instanceof Uint8Array)) throw misfit(value);
    data.bytes(value);
    return value.length;
  });
}

/** Chooses between a dictionary and plain text for each stripe, by the first values that it gets. */
export function stringEncoder(): Encoder {
  const dictionary = new DictionaryEncoder();
  const direct = directEncoder((data, value, statistics) => {
    if (typeof value !== 'string') throw misfit(value);
    statistics.include(value);
    return data.text(value);
  });
  let chosen: Encoder | undefined;
  return {
    mark() {
      for (const encoder of chosen ? [chosen] : [dictionary, direct]) encoder.mark();
    },
    add(values, statistics) {
      if (values.length === 0) return;
      chosen ??= new Set(values).size <= MAX_DISTINCT_SHARE * values.length ? dictionary : direct;
      chosen.add(values, statistics);
    },
    sizeBytes: () => chosen?.sizeBytes() ?? 0,
    finish: () => (chosen ?? direct).finish(),
  };
}

/** `write` returns how many bytes a value took. */
function directEncoder(write: (data: OutputStream, value: Value, statistics: Statistics) => number): Encoder {
  const data = new OutputStream();
  const lengths = new IntegerStream('unsigned');
  return {
    ...withIntegers(data, StreamKind.length, lengths),
    add(values, statistics) {
      const start = data.length;
      lengths.add(new Float64Array(values.map((value) => write(data, value, statistics))));
      statistics.sum += BigInt(data.length - start);
    },
  };
}

interface Entry {
  readonly text: string;
  /** Its number in order of arrival. */
  readonly id: number;
  readonly sizeBytes: number;
  /** The last row group's statistics whose range took it in. */
  seenBy: Statistics | undefined;
}

/** Holds references until the stripe ends, since only then can the dictionary be sorted. */
class DictionaryEncoder implements Encoder {
  readonly #entries = new Map<Value, Entry>();
  readonly #groups: Int32Array[][] = [];
  #sizeBytes = 0;

  mark(): void {
    this.#groups.push([]);
  }

  add(values: readonly Value[], statistics: Statistics): void {
    const ids = new Int32Array(values.length);
    let textBytes = 0;
    for (let at = 0; at < values.length; at++) {
      const value = values[at] ?? null;
      const entry = this.#entries.get(value) ?? this.#enter(value);
      if (entry.seenBy !== statistics) statistics.include(entry.text);
      entry.seenBy = statistics;
      textBytes += entry.sizeBytes;
      ids[at] = entry.id;
    }
    statistics.sum += BigInt(textBytes);
    this.#groups.at(-1)?.push(ids);
    this.#sizeBytes += ids.byteLength;
  }

  sizeBytes(): number {
    return this.#sizeBytes;
  }

  finish(): Encoded {
    const sorted = [...this.#entries.values()].sort((left, right) => (isLess(left.text, right.text) ? -1 : 1));
    const [text, lengths, data] = [new OutputStream(), new IntegerStream('unsigned'), new IntegerStream('unsigned')];
    lengths.add(Float64Array.from(sorted, (entry) => text.text(entry.text)));
    const ranks = new Int32Array(sorted.length);
    for (const [rank, { id }] of sorted.entries()) ranks[id] = rank;
    for (const group of this.#groups) {
      data.mark();
      for (const ids of group) data.add(new Float64Array(ids.map((id) => ranks[id] ?? 0)));
    }
    return {
      encoding: EncodingKind.dictionaryV2,
      dictionarySize: sorted.length,
      streams: [
        [StreamKind.data, data.output],
        [StreamKind.length, lengths.output],
        [StreamKind.dictionaryData, text],
      ],
    };
  }

  #enter(text: Value): Entry {
    if (typeof text !== 'string') throw misfit(text);
    const entry = { text, id: this.#entries.size, sizeBytes: Buffer.byteLength(text), seenBy: undefined };
    this.#entries.set(text, entry);
    this.#sizeBytes += entry.sizeBytes + ENTRY_BYTES;
    return entry;
  }
}
