import { TableBuilder } from '../../batch/builder.ts';
import { sinkBatch } from '../../batch/sink-batch.ts';
import { withWorkspace } from '../../batch/workspace.ts';
import type { Sink, WriteContext } from '../../contracts/sink.ts';
import { schema, t } from '../../core/column-type.ts';
import { Deadline } from '../../core/deadline.ts';
import type { RowOf } from '../../core/schema.ts';
import { LetterBox } from '../../engine/dead-letters.ts';
import { defaultRuntime } from '../../runtime/default-runtime.ts';
import { expectSameRows } from '../compare.ts';
import { type Fixture, pollUntil } from './case.ts';

const ROW = schema({ id: t.int(), text: t.string() });
const TIMEOUT_MS = 60_000;
const LAST_BATCH_ID = 1000;
const LAST_ID = 1_000_000;

type SampleRow = RowOf<typeof ROW>;

export interface SinkFixture extends Fixture {
  /** A sink of this name on the case's target, as another process would make it. */
  create(name: string): Sink | Promise<Sink>;
  /** Every row that a reader of the target sees, in any order. Use the target's own client. */
  read(): Promise<readonly { readonly id: number; readonly text: string }[]>;
}

/** Writes a batch as the engine would, and returns the sink's receipt. */
export type Write = (
  batchId: number,
  ids: readonly number[],
  changes?: Partial<WriteContext>,
) => Promise<string | undefined>;

/** One case's writers. All share a queryId and a lane unless a write says otherwise. */
export class SinkTrial {
  readonly runtime = defaultRuntime();
  readonly #fixture: SinkFixture;
  readonly #queryId = this.runtime.uniqueId();
  readonly #sinks: Sink[] = [];

  constructor(fixture: SinkFixture) {
    this.#fixture = fixture;
  }

  async create(name = 'first'): Promise<Sink> {
    const sink = await this.#fixture.create(name);
    this.#sinks.push(sink);
    return sink;
  }

  /** Opens the sink, by default that of a new process. */
  async writer(given?: Sink, usual: Partial<WriteContext> = {}): Promise<Write> {
    const sink = given ?? (await this.create());
    await sink.open?.(this.#context(usual));
    return (batchId, ids, changes) =>
      withWorkspace(async (workspace) => {
        const builder = new TableBuilder(ROW, workspace, new LetterBox(false));
        await builder.addRows(ids.map(sampleRow));
        const context = this.#context({ ...usual, ...changes });
        const batch = sinkBatch(await builder.finish(), workspace);
        const result = await context.deadline.race(sink.addBatch(batchId, batch, context));
        return result ? result.receipt : undefined;
      });
  }

  /** Ends a case. It first writes one more row and waits for that, so that a row which shows late is not missed. */
  async expectHeld(ids: readonly number[], problem: string): Promise<void> {
    await (await this.writer())(LAST_BATCH_ID, [LAST_ID]);
    let rows: readonly SampleRow[] = [];
    await pollUntil(async () => {
      rows = await this.#fixture.read();
      return rows.some(({ id }) => id === LAST_ID);
    });
    expectSameRows(rows, [...ids, LAST_ID].map(sampleRow), problem);
  }

  async close(): Promise<void> {
    for (const sink of this.#sinks) await sink.close?.();
  }

  #context(changes: Partial<WriteContext>): WriteContext {
    const { clock } = this.runtime;
    const deadline = new Deadline(clock, clock.nowMs() + TIMEOUT_MS);
    return {
      ...this.runtime,
      ...{ queryName: 'conformance', queryId: this.#queryId, lane: 'main', batchTimeMs: clock.nowMs() },
      ...{
        schema: ROW,
        outputMode: 'append',
        truncate: false,
        keys: undefined,
        updatesGroups: false,
        keepsRefused: false,
      },
      deadline,
      leaseEndsAtMs: () => deadline.atMs,
      seal: async () => '',
      ...changes,
    };
  }
}

const TEXTS = ['plain', `it's "quoted"`, 'a,b;c\\d', 'é 日本 😀', ' indented', 'NULL', '007'];

function sampleRow(id: number): SampleRow {
  return { id, text: TEXTS[id % TEXTS.length] ?? '' };
}
