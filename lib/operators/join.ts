import * as z from 'zod';
import { numbered, store } from '../batch/frame.ts';
import { ORIGIN_FIELDS } from '../batch/origin.ts';
import { identifier } from '../batch/sql.ts';
import type { Deferred } from '../contracts/provider.ts';
import type { StaticTable } from '../contracts/static-table.ts';
import type { RunStep, Step } from '../contracts/step.ts';
import { MillraceError } from '../core/errors.ts';
import { declareOptions, durationOption, type OptionsIn, type OptionsOut } from '../core/options.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { type Field, typeToDdl } from '../core/types.ts';
import { isComparable } from './conversion.ts';
import { TableCache } from './table-cache.ts';

export const joinOptions = declareOptions('join', {
  on: z
    .union(
      [z.string(), z.array(z.string()).min(1).readonly(), z.record(z.string(), z.string())],
      'Name one or more columns',
    )
    .describe("The column or columns that must be equal, or a map from the stream's names to the table's."),
  how: z.enum(['inner', 'left']).default('inner').describe('`left` keeps a row that has no match, with nulls.'),
  refreshInterval: durationOption
    .prefault('5 minutes')
    .describe('How long a warm process uses the table before it reads it again.'),
});

export type TableRef<Row = unknown> = StaticTable<Row> | Deferred<StaticTable<Row>>;

export async function loadTable(ref: TableRef): Promise<StaticTable<unknown>> {
  return 'read' in ref ? ref : ref.load('table');
}

/** Shows its table, so that a test can put rows of its own in that place. */
export interface JoinStep extends Step {
  readonly table: TableRef;
  /** The stream's columns that are matched. */
  readonly on: readonly string[];
  withTable(table: StaticTable<unknown>): Step;
}

export function isJoin(step: object): step is JoinStep {
  return 'withTable' in step;
}

export function join(table: TableRef, options: OptionsIn<typeof joinOptions>): JoinStep {
  const settings = joinOptions.parse(options);
  return {
    name: 'join',
    table,
    on: keyPairs(settings.on).map(([left]) => left),
    withTable: (other) => join(other, options),
    async bind(input, context) {
      const cache = TableCache.hold(await loadTable(table));
      try {
        return bindJoin(input, await cache.schema(context), settings, cache);
      } catch (error) {
        await cache.release();
        throw error;
      }
    },
  };
}

function bindJoin(
  input: AnySchema,
  table: AnySchema,
  settings: OptionsOut<typeof joinOptions>,
  cache: TableCache,
): RunStep {
  const { on, how, refreshInterval } = settings;
  const keys = keyPairs(on).map(([left, right]) =>
    matchedKeys(input.require(left, 'on'), table.require(right, 'on, in the table')),
  );
  if (keys.length === 0)
    throw new MillraceError('INVALID_PLAN', '"on" names no column. Name those that must be equal.');
  const added = table.fields.filter((field) => !keys.some(([, right]) => right === field));
  const clash = added.find((field) => input.find(field.name));
  if (clash) {
    throw new MillraceError(
      'INVALID_PLAN',
      `the stream and the table both have a column "${clash.name}". Rename the stream's, or leave it out of the table's schema.`,
    );
  }
  const nullable = (field: Field): Field => ({ ...field, type: { ...field.type, nullable: true } });
  const schema = new Schema([...input.fields, ...(how === 'left' ? added.map(nullable) : added)]);
  const of = (side: string, fields: readonly Field[]): string[] =>
    fields.map((field) => `${side}.${identifier(field.name)}`);
  const columns = [...of('_mr_l', input.fields), ...of('_mr_r', added), ...of('_mr_l', ORIGIN_FIELDS)].join(', ');
  const condition = keys.map(([left, right]) => `${of('_mr_l', [left])} = ${of('_mr_r', [right])}`).join(' AND ');
  return {
    name: 'join',
    schema,
    run: (frame, context) =>
      cache.use(refreshInterval, context, (rows) => {
        const joined = `${numbered(frame)} _mr_l ${how} JOIN ${numbered(rows)} _mr_r ON ${condition}`;
        return store(
          { schema, relation: `(SELECT ${columns} FROM ${joined} ORDER BY _mr_l._mr_index, _mr_r._mr_index)` },
          context.workspace,
        );
      }),
    close: () => cache.release(),
  };
}

function keyPairs(on: string | readonly string[] | Readonly<Record<string, string>>): [string, string][] {
  if (typeof on === 'string') return [[on, on]];
  return Array.isArray(on) ? on.map((name) => [name, name]) : Object.entries(on);
}

function matchedKeys(left: Field, right: Field): [Field, Field] {
  if (isComparable(left.type, right.type)) return [left, right];
  throw new MillraceError(
    'INVALID_PLAN',
    `"${left.name}" is ${typeToDdl(left.type)}, and the table's "${right.name}" is ${typeToDdl(right.type)}. Cast one first.`,
  );
}
