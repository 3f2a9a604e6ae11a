import { rejectWhere } from '../../../batch/bad-rows.ts';
import { userSql } from '../../../batch/expression.ts';
import { numbered } from '../../../batch/frame.ts';
import { columnList, identifier, sqlType } from '../../../batch/sql.ts';
import { timeFaultSql } from '../../../batch/time-range.ts';
import { nameOf } from '../../../batch/tokens.ts';
import { SqlError } from '../../../batch/workspace.ts';
import type { SqlStep, StepContext } from '../../../contracts/step.ts';
import type { Frame, Workspace } from '../../../contracts/workspace.ts';
import { located } from '../../../core/errors.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { type DataType, type Field, typeToDdl } from '../../../core/types.ts';
import { describeExpression } from '../../describe.ts';
import { runSteps } from '../../run-steps.ts';
import { invalidPlan } from '../operator.ts';
import type { StateLayout } from '../state/view.ts';
import type { Call } from './calls.ts';
import { type Accumulator, ALIASES, FUNCTIONS } from './functions.ts';

/** A value that is read from each input row. */
interface Operand {
  /** The same however a column is quoted. */
  readonly text: string;
  readonly type: DataType;
  /** Reads it from a row of `Aggregates.rows`. */
  readonly sql: string;
}

export interface BoundCall {
  /** The call with its argument's type. Calls with equal text share their state. */
  readonly text: string;
  readonly accumulator: Accumulator;
  readonly fold: string;
}

/** The distinct aggregate calls of a step, each with one column in its state. */
export class Aggregates {
  readonly #input: AnySchema;
  readonly #calls: BoundCall[] = [];
  /** Expressions that are computed before rows are grouped, so that a row on which one fails can be set aside. */
  readonly #computed: (Field & { readonly text: string; sql(batchTimeMs: number): string })[] = [];

  constructor(input: AnySchema) {
    this.#input = input;
  }

  async add({ name: typed, args, filter }: Call, workspace: Workspace): Promise<BoundCall> {
    const name = ALIASES.get(typed) ?? typed;
    const [first = '*', flag = 'false', ...extra] = args;
    const takesFlag = name === 'first' || name === 'last';
    const make = FUNCTIONS.get(name);
    const isValid = args.length === 1 || (takesFlag ? args.length === 2 : name === 'count' && args.length === 0);
    if (!make || !isValid || extra.length > 0 || !/^(true|false)$/i.test(flag)) {
      throw invalidPlan(`${typed} takes one value${takesFlag ? ', and then true to ignore nulls' : ''}.`);
    }
    const ignoresNulls = flag.toLowerCase() === 'true';
    const value = name === 'count' && /^[*1]$/.test(first) ? EVERY_ROW : await this.#operand(first, workspace);
    const condition = filter === undefined ? undefined : await this.#operand(filter, workspace);
    if (condition && condition.type.kind !== 'boolean') throw invalidPlan(`"${filter}" is not a condition.`);
    const typeText = name === 'count' ? '' : ` ${typeToDdl(value.type)}`;
    const text = `${name}(${value.text}${typeText}${ignoresNulls ? ', true' : ''})${condition ? ` where ${condition.text}` : ''}`;
    const known = this.#calls.find((call) => call.text === text);
    if (known) return known;
    const accumulator = make({ type: value.type, call: `${typed}(${value.text})`, ignoresNulls });
    const only = (own?: string): string => {
      const conditions = [condition?.sql, own].filter((part) => part !== undefined);
      return conditions.length > 0 ? ` FILTER (${conditions.join(' AND ')})` : '';
    };
    const call = { text, accumulator, fold: accumulator.fold(value.sql, only) };
    this.#calls.push(call);
    // Sorted, so that listing the aggregates in another order keeps the state.
    this.#calls.sort((a, b) => (a.text < b.text ? -1 : 1));
    return call;
  }

  get signature(): string {
    return this.#calls.map((call) => call.text).join(', ');
  }

  get values(): StateLayout['values'] {
    return this.#calls.map((call) => ({ name: this.#columnOf(call), sqlType: call.accumulator.stateType }));
  }

  /** A select list that folds a group of `rows` into partial values. */
  get folds(): string {
    return this.#list((call) => call.fold);
  }

  /** A select list that merges a group of partial values, ordered by `_mr_order`. */
  get merges(): string {
    return this.#list(
      (call) => `CAST(${call.accumulator.merge(this.#columnOf(call))} AS ${call.accumulator.stateType})`,
    );
  }

  /** A call's result, from a merged row. */
  result(call: BoundCall): string {
    return call.accumulator.finish(this.#columnOf(call));
  }

  /** The input with what `folds` reads. It has `_mr_index` if an aggregate or the caller needs the order of rows. */
  async rows(input: Frame, context: StepContext, needsOrder = false): Promise<string> {
    const list = (atMs: number): string => this.#computed.map(({ name, sql }) => `${sql(atMs)} AS ${name}`).join(', ');
    const compute: SqlStep = {
      name: 'aggregate',
      schema: input.schema,
      isRowWise: true,
      sourceOf: (column) => column,
      select: (relation, atMs) => `SELECT *, ${list(atMs)} FROM ${relation}`,
      probes: (atMs) => this.#computed.map(({ sql }) => sql(atMs)),
    };
    const computed = this.#computed.length > 0 ? await runSteps([compute], input, context) : undefined;
    const fault = timeFaultSql(this.#computed);
    const frame = computed && fault ? await rejectWhere(computed, fault, compute.name, context) : (computed ?? input);
    return needsOrder || this.#calls.some((call) => call.accumulator.isOrdered) ? numbered(frame) : frame.relation;
  }

  #columnOf(call: BoundCall): string {
    return `_mr_v${this.#calls.indexOf(call)}`;
  }

  #list(sql: (call: BoundCall) => string): string {
    return this.#calls.map((call) => `${sql(call)} AS ${this.#columnOf(call)}`).join(', ');
  }

  async #operand(text: string, workspace: Workspace): Promise<Operand> {
    const input = this.#input;
    if (/^(\*|struct\s*\(\s*\*\s*\))$/i.test(text)) {
      const type: DataType = { kind: 'struct', fields: input.fields, nullable: false };
      return { text: '*', type, sql: `struct_pack(${columnList(input)})` };
    }
    const column = columnNamed(text, input);
    if (column) return { text: column.name, type: column.type, sql: identifier(column.name) };
    const type = await describeExpression(text, input, workspace).catch((error: unknown) => {
      throw error instanceof SqlError ? error : located(`"${text}"`, error, 'INVALID_PLAN');
    });
    const name = `_mr_a${this.#computed.length}`;
    this.#computed.push({
      name,
      type,
      text,
      sql: (atMs) => `CAST((${userSql(text, atMs, input)}) AS ${sqlType(type)})`,
    });
    return { text, type, sql: name };
  }
}

const EVERY_ROW: Operand = { text: '*', type: { kind: 'int', nullable: false }, sql: '*' };

function columnNamed(text: string, input: AnySchema): Field | undefined {
  const name = nameOf(text);
  if (name === undefined) return undefined;
  return name === text ? input.find(name) : input.require(name, 'the aggregate');
}
