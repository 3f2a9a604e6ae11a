import { type ErrorCode, MillraceError, messageOf } from '../../../core/errors.ts';
import { isRecord } from '../../../core/json.ts';
import { printable } from '../../../core/value-text.ts';

/** The server's error numbers, which MySQL and MariaDB share. */
export const ERRNO = {
  tableAccessDenied: 1142,
  noSuchTable: 1146,
  arithmeticOverflow: 1690,
} as const;

/** A lock wait that timed out, a deadlock, and a row that changed under MariaDB's snapshot. */
const CONFLICTS = new Set([1205, 1213, 1020]);
/** The server is shutting down, or has ended the session. */
const DISCONNECTS = new Set([1053, 1152, 1158, 1159, 1160, 1161, 1317, 1927, 4031]);
const LOGIN_REFUSALS = new Set([1045, 1698]);
const DENIALS = new Set([1044, 1142, 1143, 1227]);
/** LOAD DATA LOCAL is switched off. */
const INFILE_REFUSALS = new Set([1148, 3948, 4166]);
/**
 * Faults of a value whose SQLSTATE does not say so: a row too large, data truncated, a wrong or inconvertible
 * character, a SIGNAL from a trigger, and a failed CHECK.
 */
const CONTENT_FAULTS = new Set([1118, 1265, 1267, 1270, 1271, 1300, 1366, 1644, 1977, 3819, 3854, 3988]);

export function errnoOf(error: unknown): number {
  return isRecord(error) && typeof error.errno === 'number' ? error.errno : 0;
}

/** Whether the server refused a statement for the values in it. SQLSTATE 22 is about data, and 23 about constraints. */
export function isAboutContent(error: unknown): boolean {
  return CONTENT_FAULTS.has(errnoOf(error)) || (isRecord(error) && /^2[23]/.test(String(error.sqlState)));
}

export function isInfileRefusal(error: unknown): boolean {
  return INFILE_REFUSALS.has(errnoOf(error));
}

/** Whether running the whole transaction again, at once, may well succeed. */
export function isTransient(error: unknown): boolean {
  return CONFLICTS.has(errnoOf(error)) || error instanceof ConnectionLost;
}

export function isDisconnect(error: unknown): boolean {
  return DISCONNECTS.has(errnoOf(error)) || (isRecord(error) && error.fatal === true);
}

/** A connection that had worked broke during a statement, whose outcome is therefore unknown. */
export class ConnectionLost extends Error {
  constructor(cause: unknown) {
    super(`The connection was lost: ${messageOf(cause)}`, { cause });
  }
}

/** Gives a client's error a code, a place and a way out. */
export function explained(error: unknown, place: string, code: ErrorCode): MillraceError {
  if (error instanceof MillraceError) return error;
  const message = `${place}: ${printable(messageOf(error)).replace(/\.?$/, '.')} ${advice(error)}`.trim();
  return new MillraceError(code, message, { cause: error, retryable: !DENIALS.has(errnoOf(error)) });
}

function advice(error: unknown): string {
  if (LOGIN_REFUSALS.has(errnoOf(error))) return 'Check the user and the password.';
  if (DENIALS.has(errnoOf(error))) return 'Grant the user that privilege.';
  const code = isRecord(error) ? String(error.code) : '';
  if (code === 'HANDSHAKE_SSL_ERROR') return 'Check the host name, and give the certificate authority as "sslCa".';
  if (/^(ETIMEDOUT|ECONNREFUSED|ENOTFOUND|EHOSTUNREACH)$/.test(code)) {
    return 'Check the address, and that the network and its security groups let this process reach it.';
  }
  return '';
}
