import zlib from 'node:zlib';
import { MillraceError } from '../../../core/errors.ts';
import { loadCodec } from '../compression.ts';
import { damaged, unsupported } from '../errors.ts';
import { Message } from '../protobuf.ts';
import { Calendar, CHECKSUM_FIELD, Footer, MAGIC, PostScript, StripeInformation, WriterId } from '../spec.ts';
import { type Compression, InputStream } from './input-stream.ts';

/** Enough for the postscript and the footer of most files, in one read. */
const TAIL_GUESS_BYTES = 64 * 1024;
const DEFAULT_BLOCK_BYTES = 256 * 1024;
const MAX_BLOCK_BYTES = 16 * 1024 * 1024;

/** A file that can be read in parts. */
export interface OrcInput {
  readonly sizeBytes: number;
  /** The bytes from `start` up to, and without, `end`. */
  read(start: number, end: number): Promise<Uint8Array>;
}

export interface StripePlace {
  readonly start: number;
  readonly footerStart: number;
  readonly end: number;
  readonly rowCount: number;
  readonly footerChecksum: number | undefined;
}

/** What the end of a file says about the rest. */
export interface Tail {
  readonly compression: Compression;
  readonly types: readonly Message[];
  readonly stripes: readonly StripePlace[];
  readonly isFromJava: boolean;
  /** Whether days before 15 October 1582 are counted in the Julian calendar. */
  readonly isHybridCalendar: boolean;
}

export async function readTail(input: OrcInput): Promise<Tail> {
  const guessStart = Math.max(0, input.sizeBytes - TAIL_GUESS_BYTES);
  const guess = await readExactly(input, guessStart, input.sizeBytes);
  const read = async (start: number, end: number): Promise<Uint8Array> =>
    start >= guessStart ? guess.subarray(start - guessStart, end - guessStart) : readExactly(input, start, end);

  const footerEnd = input.sizeBytes - 1 - (guess.at(-1) ?? 0);
  const postscript = footerEnd < MAGIC.length ? undefined : parsePostscript(guess.subarray(footerEnd - guessStart, -1));
  // The first release of Hive 0.11 put the magic only at the start.
  if (!postscript?.has(PostScript.magic)) {
    const start = await read(0, Math.min(MAGIC.length, input.sizeBytes));
    if (Buffer.from(start).toString() !== MAGIC) throw notOrc();
  }
  if (!postscript) throw damaged('it does not end in a postscript, so it is truncated or still being written');
  checkVersion(postscript);

  const footerStart = footerEnd - postscript.number(PostScript.footerLength);
  const contentEnd = footerStart - postscript.number(PostScript.metadataLength);
  if (contentEnd < MAGIC.length) throw damaged('its footer is longer than the file');
  const compression = await compressionOf(postscript);
  const stored = await read(footerStart, footerEnd);
  verifyChecksum(stored, checksumIn(postscript), 'the footer');
  const footer = new InputStream(stored, compression).message('the footer');
  if (footer.has(Footer.encryption)) throw unsupported('has encrypted columns', 'Rewrite it without encryption.');

  const writer = footer.number(Footer.writer);
  if (writer === WriterId.millrace && !postscript.has(CHECKSUM_FIELD))
    throw damaged('the footer has lost its checksum');
  const isFromJava = writer === WriterId.java;
  const calendar = footer.number(Footer.calendar);
  return {
    compression,
    types: footer.messages(Footer.types),
    stripes: stripesOf(footer, contentEnd),
    isFromJava,
    isHybridCalendar: calendar === Calendar.hybrid || (calendar === Calendar.unknown && isFromJava),
  };
}

export async function readExactly(input: OrcInput, start: number, end: number): Promise<Uint8Array> {
  const bytes = start === end ? new Uint8Array() : await input.read(start, end);
  if (bytes.length === end - start) return bytes;
  throw damaged(`it gave ${bytes.length} of the ${end - start} bytes at ${start}, so it is truncated or has changed`);
}

export function checksumIn(message: Message): number | undefined {
  return message.has(CHECKSUM_FIELD) ? message.number(CHECKSUM_FIELD) : undefined;
}

export function verifyChecksum(bytes: Uint8Array, checksum: number | undefined, name: string): void {
  if (checksum !== undefined && zlib.crc32(bytes) !== checksum) throw damaged(`${name} does not match its checksum`);
}

/** Undefined when the bytes are something else, as the end of a truncated file is. */
function parsePostscript(bytes: Uint8Array): Message | undefined {
  try {
    const postscript = new Message(bytes, 'the postscript');
    const isOurs = !postscript.has(PostScript.magic) || postscript.text(PostScript.magic) === MAGIC;
    return isOurs && postscript.number(PostScript.footerLength) > 0 ? postscript : undefined;
  } catch {
    return undefined;
  }
}

function notOrc(): MillraceError {
  return new MillraceError('BAD_FILE', `It is not an ORC file: it does not start with "${MAGIC}". Check the format.`);
}

function checkVersion(postscript: Message): void {
  const version = postscript.numbers(PostScript.version).slice(0, 2).join('.');
  if (['', '0.11', '0.12'].includes(version)) return;
  throw unsupported(`has format version ${version}`, 'Rewrite it as version 0.12.');
}

async function compressionOf(postscript: Message): Promise<Compression> {
  const codec = await loadCodec(postscript.number(PostScript.compression));
  const blockBytes = postscript.number(PostScript.blockSize) || DEFAULT_BLOCK_BYTES;
  if (codec && blockBytes > MAX_BLOCK_BYTES) throw damaged(`it claims compression blocks of ${blockBytes} bytes`);
  return { codec, blockBytes };
}

function stripesOf(footer: Message, contentEnd: number): StripePlace[] {
  let previousEnd = MAGIC.length;
  const stripes = footer.messages(Footer.stripes).map((stripe, index) => {
    const start = stripe.number(StripeInformation.offset);
    const footerStart =
      start + stripe.number(StripeInformation.indexLength) + stripe.number(StripeInformation.dataLength);
    const end = footerStart + stripe.number(StripeInformation.footerLength);
    if (start < previousEnd || end > contentEnd) throw damaged(`stripe ${index} overlaps another part of the file`);
    previousEnd = end;
    const rowCount = stripe.number(StripeInformation.rowCount);
    return { start, footerStart, end, rowCount, footerChecksum: checksumIn(stripe) };
  });
  const rowCount = stripes.reduce((sum, stripe) => sum + stripe.rowCount, 0);
  const claimed = footer.number(Footer.rowCount);
  if (rowCount !== claimed) throw damaged(`its stripes have ${rowCount} rows, and its footer says ${claimed}`);
  return stripes;
}
