import { type MemorySink, memorySink } from '../../connectors/memory/index.ts';
import type { Sink } from '../../contracts/sink.ts';
import type { Source, SourceContext } from '../../contracts/source.ts';
import type { StaticTable } from '../../contracts/static-table.ts';
import type { Step } from '../../contracts/step.ts';
import { MillraceError, messageOf } from '../../core/errors.ts';
import type { AnySchema } from '../../core/schema.ts';
import { type LiveBatch, loadSink, loadSource, type QueryPlan, type SinkRef } from '../../engine/query-plan.ts';
import { isJoin, type JoinStep, loadTable } from '../../operators/join.ts';
import { Feed } from './feed.ts';
import type { Life } from './life.ts';

export interface StandInOptions {
  /** The source's columns. Needed where the source would ask its server, or infer them from files. */
  readonly schema?: AnySchema;
  /**
   * The rows of each joined table, by the stream's column that it is joined on, or by several as `a,b`.
   * `schema` is needed as for the source.
   */
  readonly tables?: Readonly<Record<string, { readonly rows: readonly object[]; readonly schema?: AnySchema }>>;
}

/** What takes the place of a query's connectors. It outlives the query's processes, as the real ones would. */
export class StandIns {
  readonly feed = new Feed();
  readonly sinks = new Map<string, MemorySink<unknown>>();
  readonly #options: StandInOptions;

  constructor(options: StandInOptions) {
    this.#options = options;
  }

  async replaceIn(plan: QueryPlan, life: Life, keepsSource: boolean): Promise<QueryPlan> {
    const { foreachBatch, deadLetters, lateRows } = plan;
    const source = await loadSource(plan.source);
    const schema = (context: SourceContext): Promise<AnySchema> =>
      schemaOf(source, this.#options.schema, 'the source', context);
    const outputs = [];
    for (const { sink, steps } of plan.outputs) {
      outputs.push({ sink: await this.#sink(sink, life), steps: steps.map((step) => this.#step(step)) });
    }
    return {
      ...plan,
      source: keepsSource ? source : this.feed.standInFor(source, schema),
      steps: plan.steps.map((step) => this.#step(step)),
      outputs,
      deadLetters: deadLetters && (await this.#sink(deadLetters, life)),
      lateRows: lateRows && (await this.#sink(lateRows, life)),
      foreachBatch: foreachBatch && ((batch, batchId) => foreachBatch(this.#batch(batch, life), batchId)),
    };
  }

  #batch(batch: LiveBatch, life: Life): LiveBatch {
    return {
      ...batch,
      derive: (step) => this.#batch(batch.derive(this.#step(step)), life),
      writeTo: (ref) => batch.writeTo({ load: () => this.#sink(ref, life) }),
    };
  }

  /** It has the real sink's guarantee: one that is at-least-once takes a replayed batch again. */
  async #sink(ref: SinkRef, life: Life): Promise<Sink<unknown>> {
    const { name, capabilities } = await loadSink(ref);
    const held = this.sinks.get(name) ?? memorySink<unknown>({ name });
    this.sinks.set(name, held);
    return {
      name,
      capabilities,
      async addBatch(batchId, batch, context) {
        const queryId = capabilities.guarantee === 'exactly-once' ? context.queryId : context.uniqueId();
        life.pass(`before sink ${name}`);
        const result = await held.addBatch(batchId, batch, { ...context, queryId });
        life.pass(`after sink ${name}`);
        return result;
      },
    };
  }

  #step<Other extends object>(step: Other): Other | Step {
    return isJoin(step) ? step.withTable(this.#table(step)) : step;
  }

  #table({ table, on }: JoinStep): StaticTable<unknown> {
    const given = this.#options.tables?.[on.join(',')];
    if (!given) {
      const advice = `Give its rows in the option tables: { "${on}": { rows: [] } }.`;
      throw new MillraceError('INVALID_OPTION', `The query joins a table on ${on}. ${advice}`);
    }
    return {
      schema: async (context) =>
        given.schema ?? schemaOf(await loadTable(table), undefined, `the table on ${on}`, context),
      read: (into) => into.addRows(given.rows, { place: `the table on ${on}, row` }),
    };
  }
}

async function schemaOf(
  real: Pick<Source<unknown>, 'schema'>,
  given: AnySchema | undefined,
  what: string,
  context: SourceContext,
): Promise<AnySchema> {
  try {
    return given ?? (await real.schema(context));
  } catch (error) {
    const message = `The columns of ${what} are not known without its data or its server. Give testStream their schema.`;
    throw new MillraceError('INVALID_SCHEMA', `${message} (${messageOf(error)})`, { cause: error });
  }
}
