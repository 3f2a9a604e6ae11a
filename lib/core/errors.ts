import { redact } from './redact.ts';

/** Stable names for what can go wrong. docs/troubleshooting.md explains each. */
export const ERROR_CODES = [
  'INVALID_OPTION',
  'INVALID_SCHEMA',
  'INVALID_PLAN',
  'INVALID_EVENT',
  'BAD_RECORD',
  'BAD_FILE',
  'TOO_MANY_BAD_RECORDS',
  'LIMIT_EXCEEDED',
  'DATA_LOSS',
  'SOURCE_CHANGED',
  'SOURCE_FAILED',
  'SINK_MISMATCH',
  'SINK_FAILED',
  'DUPLICATE_WRITE',
  'MARKER_LOST',
  'ALREADY_EXISTS',
  'CALLBACK_FAILED',
  'SQL_FAILED',
  'LAYOUT_CHANGED',
  'SINKS_CHANGED',
  'STATE_MISMATCH',
  'NEWER_FORMAT',
  'DAMAGED_CHECKPOINT',
  'STORE_FAILED',
  'SECRET_UNAVAILABLE',
  'LANE_BUSY',
  'LANE_PAUSED',
  'LEASE_LOST',
  'DEADLINE_EXCEEDED',
  'INTERNAL',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export interface ErrorDetails {
  readonly cause?: unknown;
  /** Whether trying again, with nothing changed, can help. Default: false. */
  readonly retryable?: boolean;
}

/** Every error that Millrace raises. Its message names the place and the way out, and holds no secret. */
export class MillraceError extends Error {
  override readonly name: string = 'MillraceError';
  readonly code: ErrorCode;
  readonly retryable: boolean;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(redact(message), details.cause === undefined ? undefined : { cause: scrub(details.cause) });
    this.code = code;
    this.retryable = details.retryable ?? false;
  }
}

/**
 * Throw this from a callback when the row is fine and something else is not, such as a service that is down.
 * The batch fails and is retried; the row is not dead-lettered. Any error with `retryable: true` does the same.
 */
export class RetryableError extends MillraceError {
  override readonly name: string = 'RetryableError';

  constructor(message: string, details: { readonly cause?: unknown } = {}) {
    super('CALLBACK_FAILED', message, { ...details, retryable: true });
  }
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return redact(error instanceof Error ? error.message : String(error));
}

export function isRetryable(error: unknown): boolean {
  return typeof error === 'object' && error !== null && 'retryable' in error && error.retryable === true;
}

/** Puts `place` in front of an error. One of ours keeps its code; any other gets `code` and counts as retryable. */
export function located(place: string, error: unknown, code: ErrorCode): MillraceError {
  const message = `${place}: ${messageOf(error)}`;
  return error instanceof MillraceError
    ? new MillraceError(error.code, message, { cause: error.cause, retryable: error.retryable })
    : new MillraceError(code, message, { cause: error, retryable: true });
}

/** Runtimes print a cause with all its fields, and clients keep passwords in those: keep name, code and stack only. */
function scrub(cause: unknown, depth = 0): unknown {
  if (cause instanceof MillraceError) return cause;
  if (!(cause instanceof Error)) return messageOf(cause);
  const inner = cause.cause === undefined || depth > 4 ? undefined : { cause: scrub(cause.cause, depth + 1) };
  const copy = new Error(messageOf(cause), inner);
  copy.name = cause.name;
  copy.stack = redact(cause.stack ?? '');
  return 'code' in cause ? Object.assign(copy, { code: cause.code }) : copy;
}
