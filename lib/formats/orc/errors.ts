import { MillraceError } from '../../core/errors.ts';

export function damaged(problem: string, cause?: unknown): MillraceError {
  return new MillraceError('BAD_FILE', `The ORC file is damaged: ${problem}. Replace it with a good copy.`, { cause });
}

/** A sound file that holds something which Millrace cannot read. */
export function unsupported(what: string, wayOut: string): MillraceError {
  return new MillraceError('BAD_FILE', `The ORC file ${what}, which Millrace does not support. ${wayOut}`);
}

export const LEAVE_OUT = 'Leave the column out of the schema, or rewrite the file.';
