import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import { TableBuilder } from '../batch/builder.ts';
import { describeOrigin } from '../batch/origin.ts';
import type { BadRecord, Rejects } from '../contracts/bad-record.ts';
import type { RefusedRow } from '../contracts/sink.ts';
import type { LaneFiles, SourceRecord } from '../contracts/source.ts';
import type { StoredFrame, Workspace } from '../contracts/workspace.ts';
import { schema, t } from '../core/column-type.ts';
import { MillraceError } from '../core/errors.ts';
import { redact } from '../core/redact.ts';
import type { RowOf } from '../core/schema.ts';
import { storedFormat } from '../core/stored.ts';
import { printable } from '../core/value-text.ts';
import type { BatchFiles } from './batch-files.ts';

/** In a smaller batch, a few bad records are a large share and say nothing about the schema. */
const MIN_RECORDS_FOR_CEILING = 1000;
const MAX_REASON_LENGTH = 2000;
const SHORT_REASON_LENGTH = 200;

export const DEAD_LETTER_SCHEMA = schema({
  query: t.string(),
  lane: t.string(),
  batchId: t.bigint(),
  batchTime: t.timestamp(),
  stage: t.string(),
  origin: t.string(),
  reason: t.string(),
  /** The record as it was read: its text, or base64 when it is not UTF-8. */
  raw: t.string().nullable(),
  rawEncoding: t.string(),
});

/** A row of the dead-letter sink. */
export type DeadLetter = RowOf<typeof DEAD_LETTER_SCHEMA>;

const letterShape = z.object({
  stage: z.string(),
  origin: z.string(),
  reason: z.string(),
  raw: z.string().nullable(),
  rawEncoding: z.enum(['utf8', 'base64']),
});

export type Letter = z.output<typeof letterShape>;

const lettersFormat = storedFormat('list of dead letters', 1, z.object({ letters: z.array(letterShape).readonly() }));

const wholeLetterFormat = storedFormat('dead letter', 1, letterShape);

/** Collects the bad records of one stretch of work or, when the query has no dead letters, throws at the first. */
export class LetterBox implements Rejects {
  readonly keepsRaw: boolean;
  readonly letters: Letter[] = [];

  constructor(hasDeadLetters: boolean) {
    this.keepsRaw = hasDeadLetters;
  }

  readonly reject = ({ stage, origin, reason, raw }: BadRecord): void => {
    const letter = { stage, origin: describeOrigin(origin), reason: storable(reason) };
    if (!this.keepsRaw) {
      throw new MillraceError(
        'BAD_RECORD',
        `${describeLetter(letter)} Nothing is lost. Mend the schema or the code, or set deadLetters, and run it again.`,
      );
    }
    const rawEncoding = raw === undefined || isUtf8(raw) ? 'utf8' : 'base64';
    this.letters.push({ ...letter, raw: raw ? Buffer.from(raw).toString(rawEncoding) : null, rawEncoding });
  };
}

/** A reason can quote any value, cut anywhere. The trip through UTF-8 mends half a surrogate pair. */
function storable(reason: string, maxLength = MAX_REASON_LENGTH): string {
  return Buffer.from(redact(reason).slice(0, maxLength)).toString();
}

function describeLetter({ stage, origin, reason }: Pick<Letter, 'stage' | 'origin' | 'reason'>): string {
  return printable(`${origin} (${stage}): ${reason.replace(/\.?$/, '.')}`);
}

export function checkCeiling(letters: readonly Letter[], records: number, maxRatio: number): void {
  const [first] = letters;
  if (!first || records < MIN_RECORDS_FOR_CEILING || Math.min(letters.length, records) <= records * maxRatio) return;
  throw new MillraceError(
    'TOO_MANY_BAD_RECORDS',
    `${letters.length} of ${records} records are bad, so the schema is probably wrong. The first is ` +
      `${describeLetter(first)} Mend the cause, or raise maxBadRecordRatio (now ${maxRatio}) to dead-letter them all.`,
  );
}

/** Mostly an attempt's outcome and all of its sinks have one list. It is then stored once, and never read back. */
const storedLists = new WeakMap<LaneFiles, Map<readonly Letter[], Promise<string>>>();

/** Keeps the same list when there is nothing to add, so that it is known as stored. */
export function addLetters(letters: readonly Letter[], more: readonly Letter[]): readonly Letter[] {
  return more.length === 0 ? letters : letters.concat(more);
}

/** Returns the file's name, which is empty when there is nothing to store. */
export async function storeLetters(letters: readonly Letter[], files: LaneFiles): Promise<string> {
  if (letters.length === 0) return '';
  const lists = storedLists.get(files) ?? new Map<readonly Letter[], Promise<string>>();
  const name = lists.get(letters) ?? files.put('letters', Buffer.from(lettersFormat.encode({ letters })));
  storedLists.set(files, lists.set(letters, name));
  return name;
}

export async function loadLetters(name: string, files: LaneFiles): Promise<readonly Letter[]> {
  if (name === '') return [];
  for (const [letters, storedAs] of storedLists.get(files) ?? []) if ((await storedAs) === name) return letters;
  return lettersFormat.decode(await files.get(name), name).letters;
}

/**
 * Moves the refused letters to the state location, and puts short ones that name those files in their place. A short
 * letter has no `raw`: part of a record could be fed back in as if it were all of it.
 */
export async function setAside(
  letters: readonly Letter[],
  refused: readonly RefusedRow[],
  files: BatchFiles,
): Promise<Letter[]> {
  const indexes = new Set(refused.map(({ index }) => index));
  const shortened: Letter[] = [];
  for (const [index, letter] of letters.entries()) {
    if (indexes.has(index)) {
      const location = await files.keepLetter(Buffer.from(`${wholeLetterFormat.encode(letter)}\n`));
      const reason = `${storable(letter.reason, SHORT_REASON_LENGTH)} (the whole letter is in ${location})`;
      shortened.push({ ...letter, reason, raw: null });
    } else shortened.push(letter);
  }
  return shortened;
}

/** Joins the letters behind several writes. A record that is in more than one list counts once. */
export function mergeLetters(lists: readonly (readonly Letter[])[]): readonly Letter[] {
  const distinct = [...new Set(lists)].filter((letters) => letters.length > 0);
  return distinct.length > 1 ? [...new Map(distinct.flatMap(identified)).values()] : (distinct[0] ?? []);
}

export function withoutLetters(letters: readonly Letter[], others: readonly Letter[]): Letter[] {
  if (letters === others) return [];
  const known = new Map(identified(others));
  return identified(letters).flatMap(([identity, letter]) => (known.has(identity) ? [] : [letter]));
}

/** Identical bad records in one list are told apart by their turn. */
function identified(letters: readonly Letter[]): [string, Letter][] {
  const occurrences = new Map<string, number>();
  return letters.map((letter) => {
    const identity = JSON.stringify([letter.stage, letter.origin, letter.raw]);
    const occurrence = (occurrences.get(identity) ?? 0) + 1;
    occurrences.set(identity, occurrence);
    return [`${occurrence}${identity}`, letter];
  });
}

export async function lettersFrame(
  letters: readonly Letter[],
  batch: Pick<DeadLetter, 'query' | 'lane' | 'batchId' | 'batchTime'>,
  workspace: Workspace,
): Promise<StoredFrame> {
  const builder = new TableBuilder(DEAD_LETTER_SCHEMA, workspace, new LetterBox(false));
  function* records(): Iterable<SourceRecord> {
    for (const letter of letters)
      yield { row: { ...batch, ...letter }, origin: { place: `the dead letter for ${letter.origin}` } };
  }
  await builder.addRecords(records());
  return builder.finish();
}
