import { badRecordsAt } from '../batch/bad-rows.ts';
import { numbered } from '../batch/frame.ts';
import { ORIGIN_COLUMNS } from '../batch/origin.ts';
import { columnList, identifier } from '../batch/sql.ts';
import type { RefusedRow } from '../contracts/sink.ts';
import type { StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import type { Cell } from '../core/cells.ts';
import type { AnySchema } from '../core/schema.ts';
import type { Field } from '../core/types.ts';

const INPUT_INDEX: Field = { name: '_mr_index', type: { kind: 'int', nullable: false } };

/** A step that JavaScript computes, row by row. */
export interface RowWork<Item> {
  readonly name: string;
  readonly schema: AnySchema;
  /** The schema's columns that `compute` gives. The others are carried over from the input. */
  readonly computed: readonly Field[];
  /** One item for each input row, in order. */
  readonly items: AsyncIterable<readonly Item[]>;
  /** The cells of any number of output rows, or the reason why the input row is bad. */
  compute(item: Item): Cell[][] | string;
}

/** Carried columns and origins stay in DuckDB meanwhile, and are joined to the results by the input row's index. */
export async function computeRows<Item>(work: RowWork<Item>, input: StoredFrame, context: StepContext): Promise<Frame> {
  const { name, schema, computed } = work;
  const writer = await context.workspace.createWriter([...computed, INPUT_INDEX]);
  const failed: RefusedRow[] = [];
  let index = 0;
  let isOneToOne = true;
  chunks: for await (const items of work.items) {
    for (const item of items) {
      const results = work.compute(item);
      if (typeof results === 'string') {
        failed.push({ index, reason: results });
        if (!context.keepsRaw) break chunks;
      } else {
        for (const cells of results) {
          cells.push(index);
          writer.append(cells);
        }
      }
      isOneToOne &&= typeof results !== 'string' && results.length === 1;
      index++;
    }
    // A long loop would hold up the lease's renewal and the deadline's timer.
    await new Promise(setImmediate);
    context.deadline.throwIfPassed();
  }
  for (const record of await badRecordsAt(input, failed, name, context.workspace)) context.reject(record);

  const results = writer.finish().name;
  const carried = schema.fields.filter((field) => !computed.includes(field)).map((field) => identifier(field.name));
  const rest = { ...input, relation: `(SELECT ${[...carried, ORIGIN_COLUMNS].join(', ')} FROM ${input.relation})` };
  const joined = isOneToOne
    ? `${results} POSITIONAL JOIN ${rest.relation}`
    : `(SELECT *, row_number() OVER () AS _mr_order FROM ${results}) JOIN ${numbered(rest)} USING (_mr_index) ORDER BY _mr_order`;
  return { schema, relation: `(SELECT ${columnList(schema)}, ${ORIGIN_COLUMNS} FROM ${joined})` };
}
