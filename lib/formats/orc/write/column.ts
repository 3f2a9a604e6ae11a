import { located, MillraceError } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import type { DataType, Field, Value } from '../../../core/types.ts';
import type { Codec } from '../compression.ts';
import { MessageBuilder } from '../protobuf.ts';
import { ColumnEncoding, EncodingKind, RowIndex, RowIndexEntry, StreamKind } from '../spec.ts';
import { BooleanStream } from './byte-runs.ts';
import { type Encoder, misfit } from './encoder.ts';
import { storeMessage } from './output-stream.ts';
import {
  bigintEncoder,
  booleanEncoder,
  dateEncoder,
  decimalEncoder,
  floatEncoder,
  intEncoder,
  integerEncoder,
  timestampEncoder,
  tinyintEncoder,
} from './scalars.ts';
import { encodeStatistics, Statistics } from './statistics.ts';
import { binaryEncoder, stringEncoder } from './strings.ts';
import { partsOf } from './types.ts';

/** One column's share of a stripe, ready for the file. */
export interface StoredColumn {
  readonly encoding: Uint8Array;
  readonly rowIndex: Uint8Array;
  readonly streams: readonly { readonly kind: number; readonly bytes: Uint8Array }[];
  readonly statistics: Statistics;
}

/** Gathers one node of the type tree for one stripe. */
export class ColumnWriter {
  readonly type: DataType;
  readonly children: readonly ColumnWriter[];
  readonly #encoder: Encoder;
  readonly #presence = new BooleanStream();
  readonly #groups: Statistics[] = [];
  #group = new Statistics();

  constructor({ name, type }: Field, warn: (message: string) => void) {
    this.type = type;
    const prefix = name === '' ? '' : `${name}.`;
    this.children = partsOf(type).map((part) => new ColumnWriter({ ...part, name: prefix + part.name }, warn));
    this.#encoder = encoderFor({ name, type }, this.children, warn);
  }

  /** This column and all within it, in the order of their ids. */
  flatten(): ColumnWriter[] {
    return [this, ...this.children.flatMap((child) => child.flatten())];
  }

  startGroup(): void {
    this.#group = new Statistics();
    this.#groups.push(this.#group);
    this.#presence.mark();
    this.#encoder.mark();
  }

  add(values: readonly Value[]): void {
    const present = values.includes(null) ? values.filter((value) => value !== null) : values;
    if (present === values) this.#presence.addTrue(values.length);
    else for (const value of values) this.#presence.add(value !== null);
    this.#group.valueCount += present.length;
    this.#group.hasNull ||= present !== values;
    this.#encoder.add(present, this.#group);
  }

  /** For the root, whose rows are never null and come as one array for each field. */
  addFields(fields: readonly Field[], columns: readonly (readonly Value[])[]): void {
    this.#group.valueCount += columns[0]?.length ?? 0;
    this.children.forEach((child, at) => {
      try {
        child.add(columns[at] ?? []);
      } catch (error) {
        throw error instanceof MillraceError ? located(`column "${fields[at]?.name}"`, error, error.code) : error;
      }
    });
  }

  sizeBytes(): number {
    return this.#presence.length + this.#encoder.sizeBytes();
  }

  store(codec: Codec | undefined): StoredColumn {
    const statistics = this.#groups.reduce((total, group) => total.merge(group), new Statistics());
    const encoded = this.#encoder.finish();
    const presence = statistics.hasNull ? [[StreamKind.present, this.#presence.encode()] as const] : [];
    const streams = [...presence, ...encoded.streams].map(([kind, output]) => ({ kind, ...output.store(codec) }));
    const entries = this.#groups.map((group, at) =>
      new MessageBuilder()
        .packed(
          RowIndexEntry.positions,
          streams.flatMap(({ positions }) => positions[at] ?? []),
        )
        .messages(RowIndexEntry.statistics, [encodeStatistics(group, this.type)])
        .finish(),
    );
    const encoding = new MessageBuilder()
      .unsigned(ColumnEncoding.kind, encoded.encoding)
      .unsigned(ColumnEncoding.dictionarySize, encoded.dictionarySize)
      .finish();
    const rowIndex = storeMessage(new MessageBuilder().messages(RowIndex.entries, entries).finish(), codec);
    return { encoding, rowIndex, streams, statistics };
  }
}

function encoderFor({ name, type }: Field, children: readonly ColumnWriter[], warn: (text: string) => void): Encoder {
  switch (type.kind) {
    case 'boolean':
      return booleanEncoder();
    case 'tinyint':
      return tinyintEncoder();
    case 'smallint':
    case 'int':
      return intEncoder();
    case 'bigint':
      return bigintEncoder();
    case 'float':
      return floatEncoder(4);
    case 'double':
      return floatEncoder(8);
    case 'decimal':
      return decimalEncoder(type.precision, type.scale);
    case 'string':
      return stringEncoder();
    case 'binary':
      return binaryEncoder();
    case 'date':
      return dateEncoder();
    case 'timestamp':
      return timestampEncoder(() =>
        warn(
          `The ORC column "${name}" has a time within the last second of 1969. It was stored exactly, in a form ` +
            "that pyarrow reads and Spark's reader refuses. Round such times to whole seconds if Spark must read them.",
        ),
      );
    case 'struct':
      return structEncoder(type.fields, children);
    case 'array':
    case 'map':
      return collectionEncoder(children);
  }
}

function structEncoder(fields: readonly Field[], children: readonly ColumnWriter[]): Encoder {
  return {
    mark() {},
    add(values) {
      fields.forEach(({ name }, at) => {
        children[at]?.add(values.map((value) => (isStruct(value) ? (value[name] ?? null) : fail(value))));
      });
    },
    sizeBytes: () => 0,
    finish: () => ({ encoding: EncodingKind.direct, streams: [] }),
  };
}

/** A list has one child, and a map two. */
function collectionEncoder([first, second]: readonly ColumnWriter[]): Encoder {
  return integerEncoder((stream, values, statistics) => {
    const [firsts, seconds]: [Value[], Value[]] = [[], []];
    const lengths = Float64Array.from(values, (value) => {
      const start = firsts.length;
      if (!second && Array.isArray(value)) {
        for (const element of value) firsts.push(element);
      } else if (second && value instanceof Map) {
        for (const [key, held] of value) {
          firsts.push(key);
          seconds.push(held);
        }
      } else {
        fail(value);
      }
      return firsts.length - start;
    });
    statistics.sum += BigInt(statistics.includeNumbers(lengths));
    stream.add(lengths);
    first?.add(firsts);
    second?.add(seconds);
  }, StreamKind.length);
}

function isStruct(value: Value): value is { readonly [field: string]: Value } {
  return isRecord(value);
}

function fail(value: Value): never {
  throw misfit(value);
}
