import { createHash } from 'node:crypto';
import { emptyFrame, store } from '../../batch/frame.ts';
import { ORIGIN_COLUMNS } from '../../batch/origin.ts';
import { columnList } from '../../batch/sql.ts';
import { SqlError } from '../../batch/workspace.ts';
import type { NextState, StateContext, StatefulResult, StatefulSection } from '../../contracts/stateful.ts';
import type { BoundStep } from '../../contracts/step.ts';
import type { Frame, StoredFrame } from '../../contracts/workspace.ts';
import { located } from '../../core/errors.ts';
import type { Json } from '../../core/json.ts';
import type { AnySchema } from '../../core/schema.ts';
import { closeSteps, runSteps } from '../run-steps.ts';
import { sortOutLate } from './late-rows.ts';
import type { Operator, OperatorContext } from './operator.ts';
import { StateCache } from './state/cache.ts';
import { EMPTY_TABLE, isSegmentDue, type Manifest, manifestFormat, type TableManifest } from './state/manifest.ts';
import { openState, type StoreContext, saveState } from './state/store.ts';
import { advance, NO_PROGRESS, quietWatermarkMs, type Watermark } from './watermark.ts';

/** The signature is part of the checkpoint item. */
const MAX_SIGNATURE_LENGTH = 1000;

/** A watermark or a stateful step, with the stateless steps that lead to it from the stage before. */
export type Stage = { readonly steps: readonly BoundStep[]; readonly input: AnySchema } & (
  | { readonly watermark: Watermark; readonly operator?: undefined }
  | { readonly operator: Operator; readonly watermark?: undefined }
);

export interface SectionPlan extends Pick<StatefulSection, 'schema' | 'keys'> {
  readonly stages: readonly Stage[];
  readonly keepsLateRows: boolean;
  readonly isOneOff: boolean;
}

/** Runs a pipeline's stages over a lane's state. */
export class Section implements StatefulSection {
  readonly schema: AnySchema;
  readonly keys: readonly string[] | undefined;
  readonly lateSchema: AnySchema | undefined;
  readonly signature: string;
  readonly #plan: SectionPlan;
  readonly #operators: readonly Operator[];
  readonly #cache = new StateCache();

  constructor(plan: SectionPlan) {
    this.#plan = plan;
    this.#operators = plan.stages.flatMap((stage) => stage.operator ?? []);
    this.schema = plan.schema;
    this.keys = plan.keys;
    this.lateSchema = plan.stages.find(({ operator }) => operator?.isLate || operator?.requiredTime)?.input;
    this.signature = shortened(this.#operators.map((operator) => operator.signature).join(', then '));
  }

  isDue(committed: Json | undefined, nowMs: number): boolean {
    if (committed === undefined) return false;
    const { eventTime, tables } = manifestOf(committed);
    const watermark = this.#plan.stages.find((stage) => stage.watermark)?.watermark;
    const watermarkMs = watermark ? quietWatermarkMs(watermark, eventTime, nowMs) : 0;
    // As in Spark, a watermark that moved gets a batch even if nothing closes: only then do rows behind it become late.
    const hasMoved = eventTime.nextMs > eventTime.appliedMs;
    return this.#operators.some((operator, at) => {
      const dueMs = dueMsFor(operator, { nowMs, watermarkMs });
      return (
        (hasMoved && operator.followsWatermark) || tables[at]?.segments.some((segment) => isSegmentDue(segment, dueMs))
      );
    });
  }

  async run(input: StoredFrame, committed: Json | undefined, context: StateContext): Promise<StatefulResult> {
    const manifest = manifestOf(committed);
    return this.#cache.use(context.lane, filesOf(manifest), (tables) =>
      this.#runStages(input, manifest, { ...context, tables }),
    );
  }

  async close(): Promise<void> {
    await this.#cache.close();
    await closeSteps(this.#plan.stages.flatMap((stage) => stage.steps));
  }

  async #runStages(input: StoredFrame, manifest: Manifest, base: StoreContext): Promise<StatefulResult> {
    const nowMs = Math.max(manifest.nowMs, base.batchTimeMs);
    const next: Manifest = { nowMs, eventTime: manifest.eventTime, tables: [] };
    const late: Frame[] = [];
    let lateRows = 0;
    let frame = input;
    for (const { steps, watermark, operator } of this.#plan.stages) {
      const context = { ...base, nowMs, watermarkMs: next.eventTime.appliedMs, lateMs: manifest.eventTime.appliedMs };
      frame = await runSteps(steps, frame, context);
      if (watermark) {
        next.eventTime = await advance(watermark, manifest.eventTime, frame, context);
        continue;
      }
      const sorted = await sortOutLate(operator, frame, context);
      lateRows += sorted.lateRows;
      if (sorted.late) late.push(sorted.late);
      const result = await this.#apply(operator, sorted.onTime, manifest.tables[next.tables.length], context);
      frame = result.output;
      next.tables.push(result.table);
    }
    return { output: frame, late: this.#lateFrame(late), state: this.#nextState(next, lateRows) };
  }

  async #apply(
    operator: Operator,
    input: Frame,
    committed: TableManifest | undefined,
    context: OperatorContext & StoreContext,
  ): Promise<{ output: StoredFrame; table: TableManifest }> {
    const table = committed ?? EMPTY_TABLE;
    try {
      const view = await openState(operator.layout, table, dueMsFor(operator, context), context);
      const { output, changes } = await operator.run(input, view, context);
      return {
        output: await store(output, context.workspace),
        table: this.#plan.isOneOff ? table : await saveState(view, table.rows, changes, context),
      };
    } catch (error) {
      throw error instanceof SqlError ? located(`step ${operator.name}`, error, 'SQL_FAILED') : error;
    }
  }

  /** The first step that looks at time takes all late rows. A later one can only find nulls, and it warns of those. */
  #lateFrame(parts: readonly Frame[]): Frame | undefined {
    const schema = this.lateSchema;
    if (!schema || !this.#plan.keepsLateRows) return undefined;
    const selects = [emptyFrame(schema), ...parts]
      .filter((part) => String(part.schema) === String(schema))
      .map((part) => `SELECT ${columnList(schema)}, ${ORIGIN_COLUMNS} FROM ${part.relation}`);
    return { schema, relation: `(${selects.join(' UNION ALL ')})` };
  }

  #nextState(manifest: Manifest, lateRows: number): NextState {
    const { tables, eventTime } = manifest;
    return {
      value: manifestFormat.write(manifest),
      keep: filesOf(manifest),
      metrics: {
        rows: tables.reduce((sum, table) => sum + table.rows, 0),
        sizeBytes: tables.flatMap((table) => table.segments).reduce((sum, segment) => sum + segment.sizeBytes, 0),
        lateRows,
        watermarkMs: this.#plan.stages.some((stage) => stage.watermark) ? eventTime.appliedMs : undefined,
      },
    };
  }
}

function manifestOf(committed: Json | undefined): Manifest {
  if (committed === undefined) return { nowMs: 0, eventTime: NO_PROGRESS, tables: [] };
  return manifestFormat.read(committed, "The lane's state");
}

function filesOf({ tables }: Manifest): string[] {
  return tables.flatMap((table) => table.segments.map((segment) => segment.file));
}

function dueMsFor({ clock }: Operator, times: Pick<OperatorContext, 'nowMs' | 'watermarkMs'>): number | undefined {
  return clock && (clock === 'watermark' ? times.watermarkMs : times.nowMs);
}

function shortened(signature: string): string {
  if (signature.length <= MAX_SIGNATURE_LENGTH) return signature;
  const digest = createHash('sha256').update(signature).digest('hex').slice(0, 16);
  return `${signature.slice(0, MAX_SIGNATURE_LENGTH)}... (${digest})`;
}
