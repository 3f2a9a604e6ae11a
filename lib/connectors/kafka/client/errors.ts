import { type ErrorCode, located, MillraceError } from '../../../core/errors.ts';

const PASSING = 'The brokers are busy or changing leaders, and a later attempt should succeed.';
const GRANT = 'Grant what docs/connectors/kafka.md lists under "Permissions".';

/** The protocol's error codes that this client acts on or explains: name, then what it means for the user. */
const KNOWN = {
  1: ['OFFSET_OUT_OF_RANGE', ''],
  2: ['CORRUPT_MESSAGE', PASSING],
  3: ['UNKNOWN_TOPIC_OR_PARTITION', 'Check the name, or create the topic.'],
  5: ['LEADER_NOT_AVAILABLE', PASSING],
  6: ['NOT_LEADER_OR_FOLLOWER', PASSING],
  7: ['REQUEST_TIMED_OUT', PASSING],
  9: ['REPLICA_NOT_AVAILABLE', PASSING],
  10: ['MESSAGE_TOO_LARGE', ''],
  12: ['OFFSET_METADATA_TOO_LARGE', "Raise the brokers' offset.metadata.max.bytes to 1024 or more."],
  13: ['NETWORK_EXCEPTION', PASSING],
  14: ['COORDINATOR_LOAD_IN_PROGRESS', PASSING],
  15: ['COORDINATOR_NOT_AVAILABLE', 'With under 3 brokers, lower the replication factors of the internal topics.'],
  16: ['NOT_COORDINATOR', PASSING],
  17: ['INVALID_TOPIC_EXCEPTION', "Check the topic's name."],
  18: ['RECORD_LIST_TOO_LARGE', ''],
  19: ['NOT_ENOUGH_REPLICAS', 'Fewer replicas are in sync than min.insync.replicas asks for.'],
  20: ['NOT_ENOUGH_REPLICAS_AFTER_APPEND', 'Fewer replicas are in sync than min.insync.replicas asks for.'],
  29: ['TOPIC_AUTHORIZATION_FAILED', GRANT],
  30: ['GROUP_AUTHORIZATION_FAILED', GRANT],
  31: ['CLUSTER_AUTHORIZATION_FAILED', GRANT],
  32: ['INVALID_TIMESTAMP', "This host's clock is further from the brokers' than the topic allows."],
  45: ['OUT_OF_ORDER_SEQUENCE_NUMBER', ''],
  47: ['INVALID_PRODUCER_EPOCH', ''],
  48: ['INVALID_TXN_STATE', ''],
  49: ['INVALID_PRODUCER_ID_MAPPING', ''],
  50: ['INVALID_TRANSACTION_TIMEOUT', "Set transactionTimeout to the brokers' transaction.max.timeout.ms or less."],
  51: ['CONCURRENT_TRANSACTIONS', PASSING],
  53: ['TRANSACTIONAL_ID_AUTHORIZATION_FAILED', GRANT],
  55: ['OPERATION_NOT_ATTEMPTED', ''],
  56: ['KAFKA_STORAGE_ERROR', PASSING],
  59: ['UNKNOWN_PRODUCER_ID', ''],
  74: ['FENCED_LEADER_EPOCH', PASSING],
  75: ['UNKNOWN_LEADER_EPOCH', PASSING],
  76: ['UNSUPPORTED_COMPRESSION_TYPE', 'Choose another compression.'],
  78: ['OFFSET_NOT_AVAILABLE', PASSING],
  87: ['INVALID_RECORD', ''],
  88: ['UNSTABLE_OFFSET_COMMIT', PASSING],
  90: ['PRODUCER_FENCED', ''],
} as const;

export type BrokerErrorName = (typeof KNOWN)[keyof typeof KNOWN][0];

const BY_CODE: Readonly<Record<number, readonly [BrokerErrorName, string]>> = KNOWN;

/** Those that pass by themselves, besides the ones that say so above. */
const ALSO_TRANSIENT: readonly BrokerErrorName[] = [
  'UNKNOWN_TOPIC_OR_PARTITION',
  'COORDINATOR_NOT_AVAILABLE',
  'NOT_ENOUGH_REPLICAS',
  'NOT_ENOUGH_REPLICAS_AFTER_APPEND',
];

export function errorName(code: number): BrokerErrorName | undefined {
  return BY_CODE[code]?.[0];
}

/** A broker answered with an error code. */
export class BrokerError extends Error {
  readonly kind: BrokerErrorName | undefined;
  readonly isTransient: boolean;

  constructor(code: number, subject: string) {
    const [kind, advice] = BY_CODE[code] ?? [];
    super(`Kafka answered ${kind ?? `error code ${code}`} for ${subject}. ${advice ?? ''}`.trim());
    this.kind = kind;
    this.isTransient = advice === PASSING || (kind !== undefined && ALSO_TRANSIENT.includes(kind));
  }
}

export function throwIfError(code: number, subject: string): void {
  if (code !== 0) throw new BrokerError(code, subject);
}

/** No answer came, so a request that was sent may or may not have had its effect. */
export class ConnectionLost extends Error {}

/** Runs a connector's work, and turns what the client throws into an error for the user. */
export async function reported<T>(place: string, code: ErrorCode, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof MillraceError) throw error;
    if (!(error instanceof BrokerError)) throw located(place, error, code);
    throw new MillraceError(code, `${place}: ${error.message}`, { retryable: error.isTransient });
  }
}
