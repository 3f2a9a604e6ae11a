import { badRecordsAt } from '../batch/bad-rows.ts';
import { collectRows, numbered, rowChunks } from '../batch/frame.ts';
import { NO_ORIGIN, ORIGIN_COLUMNS } from '../batch/origin.ts';
import { columnList } from '../batch/sql.ts';
import type { RefusedRow } from '../contracts/sink.ts';
import type { Step, StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import { type Cell, rowEncoder, UnknownColumnError, ValueError } from '../core/cells.ts';
import { isRetryable, located, MillraceError, messageOf } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import type { Field } from '../core/types.ts';
import { previewValue, valueToJson } from '../core/value-text.ts';

const INPUT_INDEX: Field = { name: '_mr_index', type: { kind: 'int', nullable: false } };

export function map<Row>(output: AnySchema | undefined, callback: (row: Row) => unknown): Step {
  return eachRow<Row>('map', output, (row) => [callback(row)]);
}

export function flatMap<Row>(output: AnySchema | undefined, callback: (row: Row) => Iterable<unknown>): Step {
  return eachRow<Row>('flatMap', output, (row) => {
    const rows = callback(row);
    refusePromise(rows);
    return [...rows];
  });
}

export function filter<Row>(predicate: (row: Row) => unknown): Step {
  return eachRow<Row>('filter', undefined, (row) => {
    const verdict = predicate({ ...row });
    refusePromise(verdict);
    return verdict ? [row] : [];
  });
}

/** The callback sees the whole batch, so what it throws fails the batch, and its rows have no origin. */
export function mapBatch<Row>(
  output: AnySchema | undefined,
  callback: (rows: Row[]) => Iterable<unknown> | Promise<Iterable<unknown>>,
): Step {
  return callbackStep('mapBatch', output, async (input, schema, context) => {
    const given = await collectRows(new Schema<Row>(input.schema.fields), input.relation, context.workspace);
    let rows: unknown[];
    try {
      rows = given.length === 0 ? [] : [...(await callback(given))];
    } catch (error) {
      throw located('step mapBatch', error, 'CALLBACK_FAILED');
    }
    const encode = resultEncoder(schema);
    const writer = await context.workspace.createWriter(schema.fields);
    for (const row of rows) {
      try {
        writer.append(encode(row));
      } catch (error) {
        if (!(error instanceof ValueError)) throw located('step mapBatch', error, 'INTERNAL');
        context.reject({ stage: 'mapBatch', reason: error.message, origin: {}, raw: Buffer.from(valueToJson(row)) });
      }
    }
    return { schema, relation: `(SELECT *, ${NO_ORIGIN} FROM ${writer.finish().name})` };
  });
}

function eachRow<Row>(name: string, output: AnySchema | undefined, callback: (row: Row) => unknown[]): Step {
  return callbackStep(name, output, async (input, schema, context) => {
    const { workspace } = context;
    const encode = resultEncoder(schema);
    const writer = await workspace.createWriter([...schema.fields, INPUT_INDEX]);
    const failed: RefusedRow[] = [];
    let index = 0;
    let isOneToOne = true;
    for await (const rows of rowChunks(new Schema<Row>(input.schema.fields), input.relation, workspace)) {
      for (const row of rows) {
        let results: Cell[][] = [];
        try {
          results = callback(row).map(encode);
        } catch (error) {
          if (isRetryable(error) || error instanceof Misuse) throw located(`step ${name}`, error, 'CALLBACK_FAILED');
          failed.push({ index, reason: messageOf(error) });
          if (!context.keepsRaw) break;
        }
        for (const cells of results) {
          cells.push(index);
          writer.append(cells);
        }
        isOneToOne &&= results.length === 1;
        index++;
      }
      if (failed.length > 0 && !context.keepsRaw) break;
      // A long loop would hold up the lease's renewal and the deadline's timer.
      await new Promise(setImmediate);
      context.deadline.throwIfPassed();
    }
    for (const record of await badRecordsAt(input, failed, name, workspace)) context.reject(record);
    return withOrigins(schema, writer.finish().name, input, isOneToOne);
  });
}

/** Origins stay in DuckDB while the callback runs, and are joined to its results by the input row's index. */
function withOrigins(schema: AnySchema, results: string, input: StoredFrame, isOneToOne: boolean): Frame {
  const origins = { ...input, relation: `(SELECT ${ORIGIN_COLUMNS} FROM ${input.relation})` };
  const joined = isOneToOne
    ? `${results} POSITIONAL JOIN ${origins.relation}`
    : `(SELECT *, row_number() OVER () AS _mr_order FROM ${results}) JOIN ${numbered(origins)} USING (_mr_index) ORDER BY _mr_order`;
  return { schema, relation: `(SELECT ${columnList(schema)}, ${ORIGIN_COLUMNS} FROM ${joined})` };
}

function callbackStep(
  name: string,
  output: AnySchema | undefined,
  run: (input: StoredFrame, schema: AnySchema, context: StepContext) => Promise<Frame>,
): Step {
  return {
    name,
    async bind(input) {
      const schema = output ?? input;
      return { name, schema, run: (frame, context) => run(frame, schema, context) };
    },
  };
}

/** A mistake in the callback itself. It would hit every row, so it fails the batch and makes no dead letter. */
class Misuse extends MillraceError {
  constructor(message: string) {
    super('CALLBACK_FAILED', message);
  }
}

function resultEncoder(schema: AnySchema): (row: unknown) => Cell[] {
  const encode = rowEncoder(schema.fields);
  return (row) => {
    refusePromise(row);
    try {
      return encode(row);
    } catch (error) {
      if (!(error instanceof UnknownColumnError)) throw error;
      throw new Misuse(`the callback returned ${error.message}. To change the columns, pass the new schema first.`);
    }
  };
}

function refusePromise(result: unknown): void {
  if (!(result instanceof Promise)) return;
  result.catch(() => undefined);
  throw new Misuse(`the callback returned ${previewValue(result)}.`);
}
