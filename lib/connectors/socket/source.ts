import { isUtf8 } from 'node:buffer';
import * as z from 'zod';
import type {
  BatchBuilder,
  LaneContext,
  NextBatch,
  OffsetRange,
  PlanContext,
  Source,
  SourceContext,
  SourceRecord,
} from '../../contracts/source.ts';
import { schema, t } from '../../core/column-type.ts';
import { MillraceError } from '../../core/errors.ts';
import type { Json } from '../../core/json.ts';
import { LIMITS } from '../../core/limits.ts';
import { declareOptions, type OptionsIn, type OptionsOut } from '../../core/options.ts';
import type { Schema } from '../../core/schema.ts';
import { once } from '../../core/settle.ts';
import { storedFormat } from '../../core/stored.ts';
import { LineFeed } from './line-feed.ts';

/** How long the first batch waits for what a server sends at once, so that a single run finds it. */
const SETTLE_MS = 250;

export const socketOptions = declareOptions(
  'socket source',
  {
    host: z.string().min(1).describe('The server to connect to.'),
    port: z.number().int().min(1).max(65_535).describe('Its TCP port.'),
    includeTimestamp: z.boolean().default(false).describe('Adds the column `timestamp`: when the line arrived.'),
    maxRowsPerTrigger: z.number().int().positive().default(100_000).describe('The most lines in one batch.'),
  },
  { refused: { schema: 'Its column is always value. Parse that in a step.' } },
);

export type SocketSourceOptions = OptionsIn<typeof socketOptions>;

/** A line of text. It has a `timestamp` only with `includeTimestamp`. */
export type SocketRow = { value: string; timestamp?: Date };

const offsetFormat = storedFormat('socket source offset', 1, z.object({ feed: z.string(), lines: z.number() }));
const lineShape = z.object({ bytes: z.string(), atMs: z.number(), isCut: z.boolean().optional() });
const stagedFormat = storedFormat(
  'batch of socket lines',
  1,
  z.object({ first: z.number(), lines: z.array(lineShape) }),
);

/**
 * Makes Spark's socket source, which reads lines of UTF-8 from a TCP server. It is for local experiments: a socket
 * cannot be replayed, so lines that no batch has taken when the process ends are lost.
 */
export function socketSource(options: SocketSourceOptions): Source<SocketRow> {
  return new SocketSource(socketOptions.parse(options));
}

class SocketSource implements Source<SocketRow> {
  readonly format = 'socket';
  readonly #settings: OptionsOut<typeof socketOptions>;
  #connect: (() => Promise<LineFeed>) | undefined;
  #feed: LineFeed | undefined;
  #staged = 0;

  constructor(settings: OptionsOut<typeof socketOptions>) {
    this.#settings = settings;
  }

  schema(): Schema<SocketRow> {
    const value = t.string();
    return this.#settings.includeTimestamp ? schema({ value, timestamp: t.timestamp() }) : schema({ value });
  }

  async availableNow(context: SourceContext): Promise<Json> {
    const feed = await this.#open(context);
    return offsetFormat.write({ feed: feed.id, lines: feed.end });
  }

  async latestOffset(start: Json, context: PlanContext): Promise<NextBatch | undefined> {
    const feed = await this.#open(context);
    const first = position(start, feed);
    feed.release(first);
    const available = context.until === undefined ? feed.end : position(context.until, feed);
    if (available <= first) {
      if (feed.failure === undefined || first < feed.end) return undefined;
      this.stop();
      throw feed.failure;
    }
    const end = Math.min(available, first + this.#settings.maxRowsPerTrigger);
    // A planned batch must give the same rows after a restart, when the connection is gone.
    const body = Buffer.from(stagedFormat.encode({ first, lines: feed.slice(first, end) }));
    const detail = await context.files.put('lines', body);
    this.#staged = end;
    return {
      end: offsetFormat.write({ feed: feed.id, lines: end }),
      detail,
      more: end < available,
      lag: feed.end - end,
    };
  }

  async read({ detail }: OffsetRange, into: BatchBuilder, { files }: LaneContext): Promise<void> {
    const { host, port, includeTimestamp } = this.#settings;
    const { first, lines } = stagedFormat.decode(await files.get(String(detail)), String(detail));
    const records: SourceRecord[] = [];
    for (const [at, { bytes, atMs, isCut }] of lines.entries()) {
      const raw = Buffer.from(bytes, 'latin1');
      const origin = { place: `socket ${host}:${port}, line`, position: first + at + 1 };
      if (isCut || !isUtf8(raw)) {
        const reason = isCut ? `the line is longer than ${LIMITS.recordBytes} bytes` : 'the line is not UTF-8';
        into.reject({ stage: 'decode', reason, origin, raw });
        continue;
      }
      const value = origin.position === 1 ? raw.toString().replace(/^\ufeff/, '') : raw.toString();
      records.push({ row: includeTimestamp ? { value, timestamp: new Date(atMs) } : { value }, origin, raw });
    }
    await into.addRecords(records);
  }

  stop(): void {
    this.#feed?.close(this.#staged);
    this.#feed = undefined;
    this.#connect = undefined;
    this.#staged = 0;
  }

  #open(context: SourceContext): Promise<LineFeed> {
    if (Number.isFinite(context.deadline.atMs)) {
      throw new MillraceError(
        'INVALID_PLAN',
        'A socket would lose its lines between invocations, so it is for local runs only. On Lambda, read Kafka or files.',
      );
    }
    this.#connect ??= once(async () => {
      const { host, port } = this.#settings;
      context.warn(
        'The socket source cannot replay its input, so a restart may lose lines. Use it for experiments only.',
      );
      this.#feed = await LineFeed.open(host, port, SETTLE_MS, context);
      return this.#feed;
    });
    return this.#connect();
  }
}

/** An offset of an earlier connection is the start of this one. */
function position(offset: Json, feed: LineFeed): number {
  const read = offset === null ? undefined : offsetFormat.read(offset, "The socket source's offset");
  return read?.feed === feed.id ? read.lines : 0;
}
