import * as z from 'zod';
import type { RefusedRow, WriteContext, WriteResult } from '../../../contracts/sink.ts';
import type { Deadline } from '../../../core/deadline.ts';
import { MillraceError } from '../../../core/errors.ts';
import { storedFormat } from '../../../core/stored.ts';

/** A consumer group's offset, here holding the last batchId that was committed. */
export interface Marker {
  readonly offset: number;
  readonly metadata: string;
}

export interface TransactionBroker<Messages> {
  /** Fences every earlier producer with this id, and settles the transaction that it left open. */
  initialise(id: string, timeoutMs: number, deadline: Deadline): Promise<TransactionalProducer<Messages>>;
}

/** After any throw it is only aborted, at most, and never used again. */
export interface TransactionalProducer<Messages> {
  /** Waits while a transaction holds a newer marker. */
  readMarker(deadline: Deadline): Promise<Marker | undefined>;
  /** Opens a transaction and writes the messages in it. Returns those that were left out for their content. */
  send(messages: Messages, deadline: Deadline): Promise<readonly RefusedRow[]>;
  /** Adds the marker to the transaction, and commits. After a throw, it may or may not have. */
  commit(marker: Marker, deadline: Deadline): Promise<void>;
  abort(): Promise<void>;
}

/** A producer cannot go on: it was fenced or timed out, or a connection was lost with a request on it. */
export class ProducerLost extends MillraceError {
  readonly isFenced: boolean;

  constructor(message: string, isFenced: boolean) {
    super('SINK_FAILED', message, { retryable: true });
    this.isFenced = isFenced;
  }
}

export interface WriterSettings {
  readonly sinkName: string;
  readonly idPrefix: string;
  /** The brokers' offsets.retention.minutes. */
  readonly markerRetentionMs: number;
  /** Default: the rest of the lease. */
  readonly transactionTimeoutMs?: number;
}

interface Committed {
  readonly batchId: number;
  readonly receipt: string;
}

interface Session<Messages> {
  readonly producer: TransactionalProducer<Messages>;
  readonly timeoutMs: number;
  readonly committed: Committed | undefined;
}

const receiptFormat = storedFormat('Kafka sink marker', 1, z.object({ receipt: z.string() }));

const MAX_ATTEMPTS = 3;
const MINUTE_MS = 60_000;
/** The brokers' default transaction.max.timeout.ms, and Lambda's longest invocation. */
const MAX_TIMEOUT_MS = 15 * MINUTE_MS;
/** A marker counts as expired a little early, since the brokers' clock is not ours. */
const TRUSTED_SHARE = 0.99;

/** Writes each batch once: in one transaction, with its batchId as a marker, unless the marker has reached it. */
export class ExactlyOnceWriter<Messages> {
  readonly #broker: TransactionBroker<Messages>;
  readonly #settings: WriterSettings;
  /** By transactional id: producers that have no transaction open and have met no error. */
  readonly #idle = new Map<string, Session<Messages>>();

  constructor(broker: TransactionBroker<Messages>, settings: WriterSettings) {
    this.#broker = broker;
    this.#settings = settings;
  }

  /** `messages` may be sent more than once. */
  async write(batchId: number, messages: Messages, context: WriteContext): Promise<WriteResult> {
    const { idPrefix, sinkName } = this.#settings;
    // Neither a sink's name nor a lane can hold "@", so no two writers share an id.
    const id = `${idPrefix}-${context.queryId}-${sinkName}@${context.lane}`;
    for (let attempt = 1; ; attempt++) {
      const warm = this.#takeIdle(id, batchId, context);
      try {
        const session = warm ?? (await this.#start(id, context));
        const committed = await this.#writeUnlessDone(session, batchId, messages, context);
        this.#idle.set(id, { ...session, committed });
        return { receipt: committed.batchId === batchId ? committed.receipt : '' };
      } catch (error) {
        // Starting over also settles a commit whose reply was lost: the marker tells. But a fresh producer that is
        // fenced has a live rival, and fencing that one in turn would help neither.
        if (!(error instanceof ProducerLost) || (error.isFenced && !warm) || attempt === MAX_ATTEMPTS) throw error;
      }
    }
  }

  /**
   * A producer from an earlier batch need not read the marker again: whoever could have moved it has fenced this
   * producer, whose commit then fails. It is taken out of the map, so that an overlapping call starts its own.
   */
  #takeIdle(id: string, batchId: number, context: WriteContext): Session<Messages> | undefined {
    const session = this.#idle.get(id);
    this.#idle.delete(id);
    const isNext = session?.committed?.batchId === batchId - 1;
    return isNext && session.timeoutMs >= this.#timeoutMs(context) ? session : undefined;
  }

  /** Initialising comes first. A marker read before it could still be moved by the producer being replaced. */
  async #start(id: string, context: WriteContext): Promise<Session<Messages>> {
    const timeoutMs = this.#timeoutMs(context);
    const producer = await this.#broker.initialise(id, timeoutMs, context.deadline);
    const marker = await producer.readMarker(context.deadline);
    if (!marker) this.#checkNotExpired(id, context);
    const committed = marker && {
      batchId: marker.offset,
      receipt: receiptFormat.decode(marker.metadata, `The offset of the consumer group ${id}`).receipt,
    };
    return { producer, timeoutMs, committed };
  }

  async #writeUnlessDone(
    { producer, committed }: Session<Messages>,
    batchId: number,
    messages: Messages,
    context: WriteContext,
  ): Promise<Committed> {
    if (committed && committed.batchId >= batchId) return committed;
    let receipt: string;
    try {
      receipt = await context.seal(await producer.send(messages, context.deadline));
    } catch (error) {
      // Only so that read_committed readers need not wait for the timeout.
      await producer.abort().catch(() => undefined);
      throw error;
    }
    await producer.commit({ offset: batchId, metadata: receiptFormat.encode({ receipt }) }, context.deadline);
    return { batchId, receipt };
  }

  /** A marker for this batch or a later one was committed after the plan was made, so it lives at least this long. */
  #checkNotExpired(id: string, { clock, batchTimeMs }: WriteContext): void {
    if (clock.nowMs() - batchTimeMs < this.#settings.markerRetentionMs * TRUSTED_SHARE) return;
    throw new MillraceError(
      'MARKER_LOST',
      `The consumer group ${id} has no marker, and this batch was planned at ${new Date(batchTimeMs).toISOString()}, ` +
        'so long ago that its marker could have expired. Look for its records in the topic. If they are missing, ' +
        'raise markerRetention for one run. If they are there, give the batch up with "millrace skip".',
    );
  }

  /** In whole minutes, so that it is the same from one invocation to the next and a producer can stay. */
  #timeoutMs(context: WriteContext): number {
    const leaseMs = Math.max(1, context.leaseEndsAtMs() - context.clock.nowMs());
    return this.#settings.transactionTimeoutMs ?? Math.min(MAX_TIMEOUT_MS, Math.ceil(leaseMs / MINUTE_MS) * MINUTE_MS);
  }
}
