import { isUtf8 } from 'node:buffer';
import { ORIGIN_COLUMNS, ORIGIN_FIELDS, originCells } from '../../../batch/origin.ts';
import { identifier } from '../../../batch/sql.ts';
import type { Origin } from '../../../contracts/bad-record.ts';
import type { BatchBuilder } from '../../../contracts/source.ts';
import type { Cell } from '../../../core/cells.ts';
import { LIMITS } from '../../../core/limits.ts';
import type { Field } from '../../../core/types.ts';
import { countedOrigin, MIN_PROVEN_BYTES, withTempFile } from '../proof.ts';
import { RowLoader } from '../row-loader.ts';
import { CHUNK_BYTES, countLines } from '../text/chunks.ts';
import { loadProvenLines, type ProvenScan } from '../text/proven-lines.ts';
import type { ValueOptions } from '../values/options.ts';
import { jsonDecoder } from './decoder.ts';
import { jsonProof } from './proof.ts';

export interface JsonMessage {
  readonly bytes: Uint8Array;
  readonly origin: Origin;
  /** The cells of the batch's columns that follow the decoded ones. */
  readonly extra?: readonly Cell[];
}

/** Adds one row for each message, in order, and rejects those that do not fit. `fields` lead `into.schema`. */
export function loadJsonMessages(
  messages: readonly JsonMessage[],
  fields: readonly Field[],
  into: BatchBuilder,
  options: ValueOptions,
): Promise<void> {
  const extraFields = into.schema.fields.slice(fields.length);
  return loadMessages(messages, new RowLoader(into), {
    fields,
    extraFields,
    options,
    decode: jsonDecoder(fields, options),
  });
}

/** Messages whose origins count up from `first`, each followed by a line feed. */
export interface JoinedMessages {
  readonly bytes: Buffer;
  readonly count: number;
  readonly first: Origin;
}

/** Makes a function that adds messages which are all clean. Undefined, or false from it, means: use `loadJsonMessages`. */
export function prepareCleanJson(
  { bytes, count, first }: JoinedMessages,
  into: BatchBuilder,
  options: ValueOptions,
): (() => Promise<boolean>) | undefined {
  const scan = proveLines(bytes, count, into.schema.fields, options);
  return scan && (() => loadProvenLines(bytes, scan, first, new RowLoader(into)));
}

interface MessageFormat {
  readonly fields: readonly Field[];
  readonly extraFields: readonly Field[];
  readonly options: ValueOptions;
  decode(bytes: Uint8Array): Cell[];
}

export async function loadMessages(
  messages: readonly JsonMessage[],
  rows: RowLoader,
  format: MessageFormat,
): Promise<void> {
  for (const { group, sizeBytes } of groupsOf(messages)) {
    if (sizeBytes >= MIN_PROVEN_BYTES && (await loadProven(group, sizeBytes, rows, format))) continue;
    await rows.add(group, ({ bytes, extra }) => (extra ? [...format.decode(bytes), ...extra] : format.decode(bytes)));
  }
}

/** `sizeBytes` counts a line end after each message. */
function* groupsOf(messages: readonly JsonMessage[]): Iterable<{ group: JsonMessage[]; sizeBytes: number }> {
  let group: JsonMessage[] = [];
  let sizeBytes = 0;
  for (const message of messages) {
    group.push(message);
    sizeBytes += message.bytes.length + 1;
    if (sizeBytes < CHUNK_BYTES) continue;
    yield { group, sizeBytes };
    [group, sizeBytes] = [[], 0];
  }
  if (group.length > 0) yield { group, sizeBytes };
}

async function loadProven(
  messages: readonly JsonMessage[],
  sizeBytes: number,
  rows: RowLoader,
  { fields, extraFields, options }: MessageFormat,
): Promise<boolean> {
  if (sizeBytes > LIMITS.recordBytes) return false;
  const bytes = Buffer.alloc(sizeBytes, '\n');
  let at = 0;
  for (const message of messages) {
    bytes.set(message.bytes, at);
    at += message.bytes.length + 1;
  }
  const scan = proveLines(bytes, messages.length, fields, options);
  if (!scan) return false;
  const first = countedFrom(messages);
  return first && extraFields.length === 0
    ? loadProvenLines(bytes, scan, first, rows)
    : loadBeside(messages, { bytes, scan, first, extraFields }, rows);
}

function proveLines(
  bytes: Buffer,
  count: number,
  fields: readonly Field[],
  options: ValueOptions,
): ProvenScan | undefined {
  const text = bytes.toString('latin1');
  // A line must be one whole message.
  const isLineEach = countLines(text) === count && !text.includes('\r');
  return isLineEach && isUtf8(bytes) ? jsonProof(fields, options)(text) : undefined;
}

/** The first origin, if the others count up from it. */
function countedFrom(messages: readonly JsonMessage[]): Origin | undefined {
  const first = messages[0]?.origin ?? {};
  const start = Number(first.position);
  const counts = ({ origin }: JsonMessage, index: number): boolean =>
    origin.place === first.place && origin.partition === first.partition && Number(origin.position) === start + index;
  return Number.isSafeInteger(start + messages.length) && messages.every(counts) ? first : undefined;
}

/** What the JSON does not hold goes through a table of its own, which is joined row by row. */
async function loadBeside(
  messages: readonly JsonMessage[],
  proven: { bytes: Buffer; scan: ProvenScan; first: Origin | undefined; extraFields: readonly Field[] },
  rows: RowLoader,
): Promise<boolean> {
  const { bytes, scan, first, extraFields } = proven;
  const { workspace, keepsRaw } = rows.into;
  const writer = await workspace.createWriter([...extraFields, ...ORIGIN_FIELDS]);
  for (const { extra = [], origin, bytes: raw } of messages) {
    writer.append([...extra, ...originCells(first ? {} : origin, keepsRaw ? raw : undefined)]);
  }
  const table = writer.finish().name;
  const origin = first ? [...countedOrigin(first), '_mr_raw'] : [ORIGIN_COLUMNS];
  const columns = [...scan.columns, ...extraFields.map(({ name }) => identifier(name)), ...origin];
  const isLoaded = await withTempFile(bytes, workspace, (pathSql) =>
    rows.tryQuery(columns, `${scan.from(pathSql)} POSITIONAL JOIN ${table}`),
  );
  await workspace.run(`DROP TABLE ${table}`);
  return isLoaded;
}
