import { type FileHandle, open, rm } from 'node:fs/promises';
import { literal } from '../../../batch/sql.ts';
import type { Workspace } from '../../../contracts/workspace.ts';
import { type InputFile, readBytes, UnreadableFile } from '../reader.ts';
import { isRefusedQuery } from '../row-loader.ts';
import { type RowGroup, withFirstRows } from './groups.ts';

const MAGIC = 'PAR1';
const TRAILER_BYTES = 8;
const MAX_FOOTER_BYTES = 128 * 1024 * 1024;

/**
 * The Thrift form of the logical type TIMESTAMP(NANOS, adjusted to UTC), and of the same without the adjustment.
 * DuckDB drops the nanoseconds of the first before any query can see them. It keeps those of the second, and with the
 * database in UTC both name the same instants.
 */
const ZONED_NANOS = Buffer.from('8c111c3c000000', 'hex');
const PLAIN_NANOS = Buffer.from('8c121c3c000000', 'hex');

export interface ParquetGroup extends RowGroup {
  readonly start: number;
  readonly end: number;
}

/** DuckDB reads only local files. This is a sparse one, with the footer, and the parts that were fetched in place. */
export class ParquetCopy {
  readonly #file: InputFile;
  readonly #workspace: Workspace;
  readonly #handle: FileHandle;
  readonly #pathSql: string;
  readonly footerStart: number;

  /** A query that DuckDB refuses inside `use` makes the file unreadable. */
  static async with<T>(file: InputFile, workspace: Workspace, use: (copy: ParquetCopy) => Promise<T>): Promise<T> {
    const footer = await readFooter(file);
    const path = workspace.tempPath();
    const handle = await open(path, 'w');
    try {
      const copy = new ParquetCopy(file, workspace, handle, literal(path), file.sizeBytes - footer.length);
      await copy.#write(Buffer.from(MAGIC), 0);
      await copy.#write(footer, copy.footerStart);
      return await use(copy);
    } catch (error) {
      if (!isRefusedQuery(error)) throw error;
      const detail = error.message.split('\n', 1).join('').replaceAll(path, file.location).replace(/\.$/, '');
      throw new UnreadableFile(file, `it is damaged or not supported (${detail})`);
    } finally {
      await handle.close();
      await rm(path, { force: true });
    }
  }

  private constructor(file: InputFile, workspace: Workspace, handle: FileHandle, pathSql: string, footerStart: number) {
    this.#file = file;
    this.#workspace = workspace;
    this.#handle = handle;
    this.#pathSql = pathSql;
    this.footerStart = footerStart;
  }

  /** Ready to follow `FROM`. Its virtual column `file_row_number` counts from 0. */
  get relation(): string {
    return `read_parquet(${this.#pathSql}, hive_partitioning = false)`;
  }

  async fetch(start: number, end: number): Promise<void> {
    let at = Math.max(0, start);
    for await (const part of this.#file.stream(at, Math.min(end, this.footerStart))) {
      await this.#write(part, at);
      at += part.length;
    }
  }

  async groups(): Promise<ParquetGroup[]> {
    const start = 'least(nullif(dictionary_page_offset, 0), nullif(data_page_offset, 0))';
    const rows = await this.#workspace.query(
      `SELECT max(row_group_num_rows) AS n, sum(total_uncompressed_size)::DOUBLE AS size, min(${start}) AS first,
        max(${start} + total_compressed_size) AS last
      FROM parquet_metadata(${this.#pathSql}) GROUP BY row_group_id ORDER BY row_group_id`,
    );
    const [total] = await this.#workspace.query(`SELECT num_rows FROM parquet_file_metadata(${this.#pathSql})`);
    // A false count would make batches of rows that are not there, perhaps without end.
    if (rows.reduce((sum, { n }) => sum + Number(n), 0) > Number(total?.num_rows)) {
      throw new UnreadableFile(this.#file, 'its row groups claim more rows than its footer');
    }
    return withFirstRows(
      rows.map(({ n, size, first, last }) => ({
        rowCount: Number(n),
        sizeBytes: Number(size),
        start: Number(first),
        end: Number(last),
      })),
    );
  }

  /** The top-level columns, with DuckDB's names for their types. */
  async columns(): Promise<{ name: string; sqlType: string }[]> {
    const rows = await this.#workspace.query(`DESCRIBE FROM ${this.relation}`);
    return rows.map((row) => ({ name: String(row.column_name), sqlType: String(row.column_type) }));
  }

  /** The names of decimals with more than 38 digits, which DuckDB would round to doubles. */
  async wideDecimals(): Promise<string[]> {
    const rows = await this.#workspace.query(
      `SELECT name FROM parquet_schema(${this.#pathSql}) WHERE "precision" > 38`,
    );
    return rows.map(({ name }) => String(name));
  }

  /** Whether it has timestamps in the old form, whose nanoseconds DuckDB drops before any query can see them. */
  async hasInt96(): Promise<boolean> {
    return (await this.#workspace.query(`FROM parquet_schema(${this.#pathSql}) WHERE type = 'INT96'`)).length > 0;
  }

  async #write(bytes: Uint8Array, at: number): Promise<void> {
    for (let written = 0; written < bytes.length; ) {
      written += (await this.#handle.write(bytes, written, bytes.length - written, at + written)).bytesWritten;
    }
  }
}

/** With the trailer that follows it. */
async function readFooter(file: InputFile): Promise<Buffer> {
  const { sizeBytes } = file;
  const trailer = await readBytes(file, Math.max(0, sizeBytes - TRAILER_BYTES), sizeBytes);
  const magic = trailer.toString('latin1', 4);
  if (magic === 'PARE') throw new UnreadableFile(file, 'it is encrypted');
  if (magic !== MAGIC) throw new UnreadableFile(file, 'it is not Parquet, or it is cut short');
  const footerBytes = trailer.readUInt32LE(0) + TRAILER_BYTES;
  if (footerBytes > Math.min(MAX_FOOTER_BYTES, sizeBytes - MAGIC.length)) {
    throw new UnreadableFile(file, `its footer claims ${footerBytes} bytes`);
  }
  const footer = await readBytes(file, sizeBytes - footerBytes, sizeBytes);
  for (let at = footer.indexOf(ZONED_NANOS); at >= 0; at = footer.indexOf(ZONED_NANOS, at)) footer.set(PLAIN_NANOS, at);
  return footer;
}
