import type { Workspace } from '../../contracts/workspace.ts';
import type { Deadline } from '../../core/deadline.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Field } from '../../core/types.ts';
import type { ReadOptions } from './options.ts';
import type { RowLoader } from './row-loader.ts';

/** One version of a file. A read throws when that version is gone. */
export interface InputFile {
  /** For messages. */
  readonly location: string;
  readonly sizeBytes: number;
  /** `end` is exclusive. */
  stream(start: number, end: number): AsyncIterable<Uint8Array>;
}

/** A boundary between two records. It is stored in checkpoints, so a format must keep its meaning. */
export type Cursor = {
  /** In the format's own unit: bytes, rows or stripes. */
  readonly at: number;
  /** The number of the line or row that starts there. */
  readonly position: number;
};

/** Part of a file. Without `from` it begins at the file's start, and without `to` it goes to its end. */
export interface Span {
  readonly from?: Cursor | undefined;
  readonly to?: Cursor | undefined;
}

export interface Cut {
  /** Undefined when the rest of the file fits. */
  readonly to?: Cursor;
  /** About how large the span is once decoded. */
  readonly costBytes: number;
}

export interface ReadContext {
  /** The columns to take from the file. */
  readonly fields: readonly Field[];
  readonly options: ReadOptions;
  readonly workspace: Workspace;
  readonly deadline?: Deadline | undefined;
  warn(message: string): void;
}

/** Reads one format. Any method throws `UnreadableFile` for a file that no option would make readable. */
export interface FileReader {
  /** The columns that a file declares, in a format that has them. */
  fields?(file: InputFile, workspace: Workspace): Promise<Field[]>;
  /** Finds where a span that starts at `from` should end to cost about `budgetBytes`. It holds at least one record. */
  cut(file: InputFile, from: Cursor | undefined, budgetBytes: number, context: ReadContext): Promise<Cut>;
  /** Adds the span's rows in the file's order. */
  read(file: InputFile, span: Span, rows: RowLoader, context: ReadContext): Promise<void>;
}

/** With dead letters, such a file is set aside and the lane goes on. */
export class UnreadableFile extends MillraceError {
  readonly reason: string;

  constructor(file: InputFile, reason: string, cause?: unknown) {
    const advice = 'Set deadLetters to go past such a file, or leave it out with pathGlobFilter.';
    super('BAD_FILE', `${file.location} cannot be read: ${reason}. ${advice}`, { cause });
    this.reason = reason;
  }
}

/** For a file that an option would make readable. It stops the lane, with dead letters too. */
export function needsOption(file: InputFile, problem: string): MillraceError {
  return new MillraceError('BAD_FILE', `${file.location}: ${problem}`);
}

export async function readBytes(file: InputFile, start: number, end: number): Promise<Buffer> {
  const parts: Uint8Array[] = [];
  for await (const part of file.stream(start, end)) parts.push(part);
  return Buffer.concat(parts);
}
