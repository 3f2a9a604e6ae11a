import { MillraceError, messageOf } from '../../core/errors.ts';

export function damaged(codec: string, reason: unknown): MillraceError {
  return new MillraceError('BAD_FILE', `The ${codec} data is damaged: ${messageOf(reason)}.`);
}

export function tooLarge(codec: string, maxBytes: number): MillraceError {
  return new MillraceError('LIMIT_EXCEEDED', `The ${codec} data expands to more than the limit of ${maxBytes} bytes.`);
}

/** Translates what node:zlib throws. */
export function zlibFailure(codec: string, error: unknown, maxBytes: number): MillraceError {
  const isOverLimit = error instanceof Error && 'code' in error && error.code === 'ERR_BUFFER_TOO_LARGE';
  return isOverLimit ? tooLarge(codec, maxBytes) : damaged(codec, error);
}
