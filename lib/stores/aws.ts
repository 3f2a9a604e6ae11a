import { type ErrorCode, MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';

const CONNECT_TIMEOUT_MS = 5000;
const MAX_ATTEMPTS = 5;
/**
 * The SDK counts the wait for a free connection against the connect timeout, and by default has 50. This is more than
 * the lanes of an invocation use at once, and well within Lambda's 1,024 file descriptors.
 */
const AGENT = { maxSockets: 256 };

interface ClientSettings {
  readonly maxAttempts: number;
  readonly requestHandler: {
    readonly connectionTimeout: number;
    readonly socketTimeout: number;
    readonly httpAgent: typeof AGENT;
    readonly httpsAgent: typeof AGENT;
  };
}

/**
 * By default the SDK waits for ever, and a connection kept across a Lambda freeze may be dead with no sign of it.
 * A request that sees no traffic for `silenceMs` is given up, and tried again on another connection.
 */
export function clientSettings(silenceMs: number): ClientSettings {
  return {
    maxAttempts: MAX_ATTEMPTS,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      socketTimeout: silenceMs,
      httpAgent: AGENT,
      httpsAgent: AGENT,
    },
  };
}

/** One client for each endpoint that the environment names, so that connections last across invocations. */
export function sharedClient<Client>(service: string, create: (overridden: boolean) => Client): () => Client {
  const clients = new Map<string, Client>();
  return () => {
    const endpoint = process.env[`AWS_ENDPOINT_URL_${service}`] || process.env.AWS_ENDPOINT_URL || '';
    const client = clients.get(endpoint) ?? create(endpoint !== '');
    clients.set(endpoint, client);
    return client;
  };
}

export function statusOf(error: unknown): number | undefined {
  const status = isRecord(error) && isRecord(error.$metadata) ? error.$metadata.httpStatusCode : undefined;
  return typeof status === 'number' ? status : undefined;
}

export function nameOf(error: unknown): string {
  return error instanceof Error ? error.name : '';
}

export interface AwsCall {
  /** What was tried, to follow "Cannot". */
  readonly attempt: string;
  /** The IAM actions that it needs. */
  readonly permission: string;
  /** The way out of each error that is particular to the service, by name. No retry helps with these. */
  readonly advice: Readonly<Record<string, string>>;
}

/** Errors with a 4xx status that pass by themselves. NoSuchKey gets this far only for an object removed midway. */
const PASSING = /Throttl|ThroughputExceeded|LimitExceeded|Timeout|Conflict|Aborted|Skewed|BadDigest|NoSuch(Upload|Key)/;
/** A 412 gets this far only when an object was replaced in the middle of a download or a copy. */
const PASSING_STATUSES = [408, 412, 429];
const BAD_CREDENTIALS = /CredentialsProvider|UnrecognizedClient|InvalidAccessKeyId|Signature|ExpiredToken|InvalidToken/;

export function awsFailure(code: ErrorCode, call: AwsCall, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const advice = lastingCause(call, error);
  const name = ['', 'Error'].includes(nameOf(error)) ? '' : `${nameOf(error)}: `;
  const reason = `${name}${messageOf(error)}`.replace(/\.$/, '');
  const wayOut = advice ?? 'Try again. If it lasts, check the capacity of the service and the network route to it.';
  return new MillraceError(code, `Cannot ${call.attempt} (${reason}). ${wayOut}`, {
    cause: error,
    retryable: advice === undefined,
  });
}

function lastingCause(call: AwsCall, error: unknown): string | undefined {
  const name = nameOf(error);
  const status = statusOf(error) ?? 0;
  if (call.advice[name] !== undefined) return call.advice[name];
  // A request that was signed before a freeze arrives with an expired signature.
  if (messageOf(error).startsWith('Signature expired')) return undefined;
  if (PASSING.test(name) || PASSING_STATUSES.includes(status)) return undefined;
  if (BAD_CREDENTIALS.test(name)) return 'Provide valid AWS credentials, for example through AWS_PROFILE.';
  if (name.startsWith('AccessDenied') || status === 403) return `Allow ${call.permission} on it.`;
  if (status === 501) return 'The server does not support this request. An S3 store must have conditional writes.';
  if (messageOf(error) === 'Region is missing') return 'Set AWS_REGION.';
  return status >= 300 && status < 500 ? 'The service refused the request: check its name and settings.' : undefined;
}
