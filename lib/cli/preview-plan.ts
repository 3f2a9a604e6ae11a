import { showTable } from '../batch/show.ts';
import { ANY_MODE } from '../contracts/plain-sink.ts';
import type { Sink, SinkBatch } from '../contracts/sink.ts';
import type { Source } from '../contracts/source.ts';
import type { Json } from '../core/json.ts';
import { loadSink, loadSource, type QueryPlan } from '../engine/query-plan.ts';

/** Stands in for a sink, and keeps the first batch that has rows as a table. */
export class PreviewSink implements Sink {
  readonly capabilities = ANY_MODE;
  readonly name: string;
  readonly title: string;
  /** With only its header, until there are rows. */
  table = '';
  hasRows = false;
  readonly #numRows: number;

  constructor(name: string, title: string, numRows: number) {
    this.name = name;
    this.title = title;
    this.#numRows = numRows;
  }

  async addBatch(_: number, batch: SinkBatch): Promise<void> {
    const table = await showTable(batch, batch.workspace, { numRows: this.#numRows, truncate: false });
    if (this.hasRows) return;
    this.table = table;
    this.hasRows = batch.rowCount > 0;
  }
}

export interface PreviewPlan {
  readonly plan: QueryPlan;
  readonly outputs: readonly PreviewSink[];
  /** For dead letters and late rows. */
  readonly sides: readonly PreviewSink[];
}

/** The same source and steps, with a checkpoint in `folder`, and none of the real sinks or `foreachBatch`. */
export async function previewPlan(
  plan: QueryPlan,
  settings: { readonly folder: string; readonly numRows: number; onRewind(): void },
): Promise<PreviewPlan> {
  const { folder, numRows, onRewind } = settings;
  const outputs = [];
  for (const [index, { sink, steps }] of plan.outputs.entries()) {
    if (steps.length === 0) continue;
    outputs.push({ sink: new PreviewSink(`own-${index}`, `sink ${(await loadSink(sink)).name}`, numRows), steps });
  }
  if (outputs.length < plan.outputs.length || plan.foreachBatch) {
    outputs.unshift({ sink: new PreviewSink('output', 'output', numRows), steps: [] });
  }
  const deadLetters = plan.deadLetters && new PreviewSink('dead', 'dead letters', numRows);
  const lateRows = plan.lateRows && new PreviewSink('late', 'late rows', numRows);
  const source = withoutEffects(await loadSource(plan.source), onRewind);
  const locations = { checkpointLocation: folder, stateLocation: undefined };
  return {
    plan: { ...plan, ...locations, source, outputs, deadLetters, lateRows, foreachBatch: undefined },
    outputs: outputs.map(({ sink }) => sink),
    sides: [deadLetters, lateRows].filter((sink) => sink !== undefined),
  };
}

/**
 * Never tells the source of a commit, which could delete or move its files. A source that starts at its end would show
 * nothing, so a lane with no first batch is read from the earliest record.
 */
function withoutEffects(source: Source<unknown>, onRewind: () => void): Source<unknown> {
  const askedLanes = new Set<string>();
  const movedStarts = new Map<string, Json>();
  return {
    format: source.format,
    delivery: source.delivery,
    shards: source.shards,
    schema: (context) => source.schema(context),
    initialOffset: (context) => source.initialOffset?.(context) ?? null,
    async latestOffset(start, context) {
      const isFirst = !askedLanes.has(context.lane);
      askedLanes.add(context.lane);
      movedStarts.delete(context.lane);
      const next = await source.latestOffset(start, context);
      if (next || !isFirst || source.delivery === 'push') return next;
      const earliest = await source.seek?.({ to: 'earliest' }, start, context).catch(() => undefined);
      const older = earliest === undefined ? undefined : await source.latestOffset(earliest, context);
      if (earliest === undefined || !older) return undefined;
      movedStarts.set(context.lane, earliest);
      onRewind();
      return older;
    },
    read(range, into, context) {
      const moved = movedStarts.get(context.lane);
      return source.read(moved === undefined ? range : { ...range, start: moved }, into, context);
    },
    stop: () => source.stop?.(),
  };
}
