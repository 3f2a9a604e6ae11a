import { located } from '../../../core/errors.ts';
import { damaged } from '../errors.ts';
import type { Message } from '../protobuf.ts';
import { ColumnEncoding, EncodingKind, Stream, StreamKind, StripeFooter } from '../spec.ts';
import { BooleanReader, ByteReader } from './byte-runs.ts';
import type { Column, Projection } from './columns.ts';
import { InputStream } from './input-stream.ts';
import { IntegerReader } from './integer-runs.ts';
import { checksumIn, type OrcInput, readExactly, type StripePlace, type Tail, verifyChecksum } from './tail.ts';

/** Reading over a gap this small costs less than another request. */
const MAX_GAP_BYTES = 256 * 1024;

interface StreamPlace {
  readonly column: number;
  readonly kind: number;
  readonly start: number;
  readonly end: number;
  readonly checksum: number | undefined;
}

/** The stored streams of one stripe's wanted columns, and the readers that have been opened on them. */
export class Stripe {
  readonly tail: Tail;
  readonly writerZone: string;
  readonly #encodings: readonly Message[];
  readonly #streams: ReadonlyMap<string, Uint8Array>;
  readonly #opened: { readonly path: string; readonly reader: { isFinished(): boolean } }[] = [];

  static async load(input: OrcInput, tail: Tail, place: StripePlace, projection: Projection): Promise<Stripe> {
    const stored = await readExactly(input, place.footerStart, place.end);
    verifyChecksum(stored, place.footerChecksum, "the stripe's footer");
    const footer = new InputStream(stored, tail.compression).message("the stripe's footer");
    const wanted = new Set([projection.rootId, ...projection.columns.flatMap(idsOf)]);
    const streams = streamsOf(footer, place, tail.types.length).filter(
      ({ column, kind }) => wanted.has(column) && kind < StreamKind.rowIndex,
    );
    return new Stripe(tail, footer, await fetchStreams(input, streams));
  }

  private constructor(tail: Tail, footer: Message, streams: ReadonlyMap<string, Uint8Array>) {
    this.tail = tail;
    this.writerZone = footer.text(StripeFooter.writerZone);
    this.#encodings = footer.messages(StripeFooter.encodings);
    this.#streams = streams;
    if (this.#encodings.length !== tail.types.length) {
      throw damaged(`the stripe has ${this.#encodings.length} encodings for ${tail.types.length} columns`);
    }
  }

  /** Undefined when the column has no null in this stripe. */
  presence(column: Pick<Column, 'id' | 'path'>): BooleanReader | undefined {
    const hasNulls = this.#streams.get(keyOf(column.id, StreamKind.present))?.length;
    return hasNulls ? this.booleans(column, StreamKind.present) : undefined;
  }

  /** Undefined when the column has no dictionary in this stripe. */
  dictionarySize(column: Column): number | undefined {
    const kind = this.#encodingKind(column);
    const hasDictionary = kind === EncodingKind.dictionary || kind === EncodingKind.dictionaryV2;
    return hasDictionary ? this.#encodings[column.id]?.number(ColumnEncoding.dictionarySize) : undefined;
  }

  raw(column: Column, kind: number): InputStream {
    return this.#open(column, kind, (input) => input);
  }

  bytes(column: Column, kind: number): ByteReader {
    return this.#open(column, kind, (input) => new ByteReader(input));
  }

  booleans(column: Pick<Column, 'id' | 'path'>, kind: number): BooleanReader {
    return this.#open(column, kind, (input) => new BooleanReader(input));
  }

  integers(column: Column, kind: number, sign: 'signed' | 'unsigned'): IntegerReader {
    const version = this.#encodingKind(column) < EncodingKind.directV2 ? 1 : 2;
    return this.#open(column, kind, (input) => new IntegerReader(input, version, sign));
  }

  /** After the last row. Values that are left over mean that some rows got the wrong ones. */
  checkFinished(): void {
    const path = this.#opened.find(({ reader }) => !reader.isFinished())?.path;
    if (path !== undefined)
      throw located(`column "${path}"`, damaged('a stream has more values than rows'), 'BAD_FILE');
  }

  #encodingKind(column: Column): number {
    const kind = this.#encodings[column.id]?.number(ColumnEncoding.kind) ?? EncodingKind.direct;
    if (kind > EncodingKind.dictionaryV2) throw damaged(`the column "${column.path}" has the unknown encoding ${kind}`);
    return kind;
  }

  #open<Reader extends { isFinished(): boolean }>(
    { id, path }: Pick<Column, 'id' | 'path'>,
    kind: number,
    create: (input: InputStream) => Reader,
  ): Reader {
    // Some writers leave out a stream that is empty.
    const stored = this.#streams.get(keyOf(id, kind)) ?? new Uint8Array();
    const reader = create(new InputStream(stored, this.tail.compression));
    this.#opened.push({ path, reader });
    return reader;
  }
}

function idsOf(column: Column): number[] {
  return [column.id, ...column.children.flatMap(idsOf)];
}

function keyOf(column: number, kind: number): string {
  return `${column}/${kind}`;
}

function streamsOf(footer: Message, place: StripePlace, columnCount: number): StreamPlace[] {
  let end = place.start;
  const streams = footer.messages(StripeFooter.streams).map((stream) => {
    const start = end;
    end += stream.number(Stream.length);
    const column = stream.number(Stream.column);
    if (column >= columnCount) throw damaged(`a stream belongs to column ${column}, of ${columnCount}`);
    return { column, kind: stream.number(Stream.kind), start, end, checksum: checksumIn(stream) };
  });
  if (end !== place.footerStart) throw damaged("the lengths of the stripe's streams do not add up to its own");
  return streams;
}

/** Reads neighbouring streams together. */
async function fetchStreams(input: OrcInput, streams: readonly StreamPlace[]): Promise<Map<string, Uint8Array>> {
  const spans: { start: number; end: number; streams: StreamPlace[] }[] = [];
  for (const stream of streams) {
    const span = spans.at(-1);
    if (span && stream.start - span.end <= MAX_GAP_BYTES) {
      span.end = stream.end;
      span.streams.push(stream);
    } else {
      spans.push({ start: stream.start, end: stream.end, streams: [stream] });
    }
  }
  const fetched = new Map<string, Uint8Array>();
  for (const span of spans) {
    const bytes = await readExactly(input, span.start, span.end);
    for (const { column, kind, start, end, checksum } of span.streams) {
      const stored = bytes.subarray(start - span.start, end - span.start);
      verifyChecksum(stored, checksum, `a stream of column ${column}`);
      if (fetched.has(keyOf(column, kind))) throw damaged(`column ${column} has two streams of one kind`);
      fetched.set(keyOf(column, kind), stored);
    }
  }
  return fetched;
}
