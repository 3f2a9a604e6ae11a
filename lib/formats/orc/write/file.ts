import zlib from 'node:zlib';
import { MillraceError } from '../../../core/errors.ts';
import type { DataType, Field, Value } from '../../../core/types.ts';
import { type Codec, compressionCode, loadCodec, type OrcCompression } from '../compression.ts';
import { MessageBuilder } from '../protobuf.ts';
import {
  Calendar,
  CHECKSUM_FIELD,
  Footer,
  MAGIC,
  Metadata,
  PostScript,
  Stream,
  StreamKind,
  StripeFooter,
  StripeInformation,
  StripeStatistics,
  WriterId,
} from '../spec.ts';
import { warnOnce } from '../warn-once.ts';
import { ColumnWriter, type StoredColumn } from './column.ts';
import { BLOCK_BYTES, storeMessage } from './output-stream.ts';
import { encodeStatistics, Statistics } from './statistics.ts';
import { encodeTypes } from './types.ts';

/** The rows that one entry of the row index describes, so that readers can skip them together. */
const GROUP_ROWS = 10_000;
const DEFAULT_STRIPE_BYTES = 32 * 1024 * 1024;

/** A batch takes whole stripes, and values that encode to next to nothing still take memory once they are read. */
const MAX_STRIPE_ROWS = 1_000_000;

/** The lowest that a writer other than Java's may claim. */
const WRITER_VERSION = 6;

export interface OrcWriteOptions {
  readonly compression: OrcCompression;
  /** A stripe ends once it holds this much, encoded and not yet compressed. Default: 32 MiB. */
  readonly stripeBytes?: number;
  /** Told, once for each column, of values that some other readers cannot read. */
  warn?(message: string): void;
}

/** Writes one file, holding one stripe at a time. Await each call before the next. The same calls give the same bytes. */
export class OrcWriter {
  readonly #fields: readonly Field[];
  readonly #rowType: DataType;
  readonly #options: OrcWriteOptions;
  readonly #write: (bytes: Uint8Array) => Promise<void>;
  readonly #warn: (message: string) => void;
  readonly #stripes: Uint8Array[] = [];
  readonly #stripeStatistics: Uint8Array[] = [];
  readonly #totals: { readonly type: DataType; readonly statistics: Statistics }[];
  #root: ColumnWriter;
  #stripeRows = 0;
  #rowCount = 0;
  #sizeBytes = MAGIC.length;

  constructor(fields: readonly Field[], options: OrcWriteOptions, write: (bytes: Uint8Array) => Promise<void>) {
    this.#fields = fields;
    this.#rowType = { kind: 'struct', fields, nullable: false };
    this.#options = options;
    this.#write = write;
    this.#warn = warnOnce(options);
    this.#root = this.#newRoot();
    this.#totals = this.#root.flatten().map(({ type }) => ({ type, statistics: new Statistics() }));
  }

  /** Takes some rows as one array for each field, as `Workspace.scan` gives them. */
  async addColumns(columns: readonly (readonly Value[])[]): Promise<void> {
    const rowCount = columns[0]?.length ?? 0;
    if (columns.length !== this.#fields.length || columns.some((values) => values.length !== rowCount)) {
      throw new MillraceError('INTERNAL', `An ORC chunk needs ${this.#fields.length} columns of one length.`);
    }
    const { stripeBytes = DEFAULT_STRIPE_BYTES } = this.#options;
    for (let start = 0; start < rowCount; ) {
      const writers = this.#root.flatten();
      const groupRows = this.#stripeRows % GROUP_ROWS;
      if (groupRows === 0) for (const writer of writers) writer.startGroup();
      const end = Math.min(rowCount, start + GROUP_ROWS - groupRows);
      const slices = end - start === rowCount ? columns : columns.map((values) => values.slice(start, end));
      this.#root.addFields(this.#fields, slices);
      this.#stripeRows += end - start;
      start = end;
      const heldBytes = writers.reduce((sum, writer) => sum + writer.sizeBytes(), 0);
      if (heldBytes >= stripeBytes || this.#stripeRows >= MAX_STRIPE_ROWS) await this.#endStripe();
    }
  }

  /** Writes the last stripe and the file's tail. */
  async finish(): Promise<void> {
    if (this.#stripeRows > 0) await this.#endStripe();
    const codec = await this.#codec();
    const statistics = new MessageBuilder().messages(Metadata.stripes, this.#stripeStatistics).finish();
    const [metadata, footer] = [storeMessage(statistics, codec), storeMessage(this.#footer(), codec)];
    const postscript = new MessageBuilder()
      .unsigned(PostScript.footerLength, footer.length)
      .unsigned(PostScript.compression, compressionCode(this.#options.compression))
      .unsigned(PostScript.blockSize, BLOCK_BYTES)
      .packed(PostScript.version, [0, 12])
      .unsigned(PostScript.metadataLength, metadata.length)
      .unsigned(PostScript.writerVersion, WRITER_VERSION)
      .unsigned(CHECKSUM_FIELD, zlib.crc32(footer))
      .text(PostScript.magic, MAGIC)
      .finish();
    await this.#emit([metadata, footer, postscript, Uint8Array.of(postscript.length)]);
  }

  #footer(): Uint8Array {
    const statistics = this.#totals.map((total) => encodeStatistics(total.statistics, total.type));
    return new MessageBuilder()
      .unsigned(Footer.headerLength, MAGIC.length)
      .unsigned(Footer.contentLength, this.#sizeBytes)
      .messages(Footer.stripes, this.#stripes)
      .messages(Footer.types, encodeTypes(this.#rowType))
      .unsigned(Footer.rowCount, this.#rowCount)
      .messages(Footer.statistics, statistics)
      .unsigned(Footer.rowIndexStride, GROUP_ROWS)
      .unsigned(Footer.writer, WriterId.millrace)
      .unsigned(Footer.calendar, Calendar.proleptic)
      .text(Footer.softwareVersion, 'Millrace')
      .finish();
  }

  async #endStripe(): Promise<void> {
    const codec = await this.#codec();
    const columns = this.#root.flatten().map((writer) => writer.store(codec));
    const indexes = columns.map((column) => column.rowIndex);
    const data = columns.flatMap((column) => column.streams.map((stream) => stream.bytes));
    const footer = storeMessage(stripeFooter(columns), codec);
    const entry = new MessageBuilder()
      .unsigned(StripeInformation.offset, this.#sizeBytes)
      .unsigned(StripeInformation.indexLength, totalBytes(indexes))
      .unsigned(StripeInformation.dataLength, totalBytes(data))
      .unsigned(StripeInformation.footerLength, footer.length)
      .unsigned(StripeInformation.rowCount, this.#stripeRows)
      .unsigned(CHECKSUM_FIELD, zlib.crc32(footer));
    this.#stripes.push(entry.finish());
    this.#noteStatistics(columns);
    this.#rowCount += this.#stripeRows;
    this.#stripeRows = 0;
    this.#root = this.#newRoot();
    await this.#emit([...indexes, ...data, footer]);
  }

  #noteStatistics(columns: readonly StoredColumn[]): void {
    const encoded = this.#totals.map((total, id) => {
      const statistics = columns[id]?.statistics ?? new Statistics();
      total.statistics.merge(statistics);
      return encodeStatistics(statistics, total.type);
    });
    this.#stripeStatistics.push(new MessageBuilder().messages(StripeStatistics.columns, encoded).finish());
  }

  async #emit(parts: readonly Uint8Array[]): Promise<void> {
    const header = this.#sizeBytes === MAGIC.length ? [Buffer.from(MAGIC)] : [];
    this.#sizeBytes += totalBytes(parts);
    await this.#write(Buffer.concat([...header, ...parts]));
  }

  #newRoot(): ColumnWriter {
    return new ColumnWriter({ name: '', type: this.#rowType }, this.#warn);
  }

  #codec(): Promise<Codec | undefined> {
    return loadCodec(compressionCode(this.#options.compression));
  }
}

function stripeFooter(columns: readonly StoredColumn[]): Uint8Array {
  const entry = (column: number, kind: number, bytes: Uint8Array): Uint8Array =>
    new MessageBuilder()
      .unsigned(Stream.kind, kind)
      .unsigned(Stream.column, column)
      .unsigned(Stream.length, bytes.length)
      .unsigned(CHECKSUM_FIELD, zlib.crc32(bytes))
      .finish();
  const indexes = columns.map((column, id) => entry(id, StreamKind.rowIndex, column.rowIndex));
  const data = columns.flatMap((column, id) => column.streams.map(({ kind, bytes }) => entry(id, kind, bytes)));
  const encodings = columns.map((column) => column.encoding);
  return new MessageBuilder()
    .messages(StripeFooter.streams, [...indexes, ...data])
    .messages(StripeFooter.encodings, encodings)
    .text(StripeFooter.writerZone, 'GMT')
    .finish();
}

function totalBytes(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}
