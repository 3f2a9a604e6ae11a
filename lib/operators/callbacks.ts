import { collectRows, rowChunks } from '../batch/frame.ts';
import { NO_ORIGIN } from '../batch/origin.ts';
import type { Step, StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import { type Cell, rowEncoder, UnknownColumnError, ValueError } from '../core/cells.ts';
import { isRetryable, located, MillraceError, messageOf } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { previewValue, valueToJson } from '../core/value-text.ts';
import { computeRows, type RowWork } from './row-results.ts';

export function map<Row>(output: AnySchema | undefined, callback: (row: Row) => unknown): Step {
  return eachRow<Row>('map', output, (row) => [callback(row)]);
}

export function flatMap<Row>(output: AnySchema | undefined, callback: (row: Row) => Iterable<unknown>): Step {
  return eachRow<Row>('flatMap', output, (row) => {
    const rows = callback(row);
    refusePromise(rows);
    if (typeof rows?.[Symbol.iterator] !== 'function') {
      throw new Misuse(`the callback returned ${previewValue(rows)}. Return a list of rows, which may be empty.`);
    }
    return [...rows];
  });
}

/** The rows that pass stay in DuckDB, so nothing that the callback does to one can change it. */
export function filter<Row>(predicate: (row: Row) => unknown): Step {
  const step = callbackStep('filter', undefined, (input, schema, context) => {
    const cellsOf = (row: Row): Cell[][] => {
      const verdict = predicate(row);
      refusePromise(verdict);
      return verdict ? [[]] : [];
    };
    return callRows({ name: 'filter', schema, computed: [] }, cellsOf, input, context);
  });
  return {
    ...step,
    bind: async (input, context) => ({ ...(await step.bind(input, context)), sourceOf: (column) => column }),
  };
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
  return callbackStep(name, output, (input, schema, context) => {
    const encode = resultEncoder(schema);
    return callRows<Row>({ name, schema, computed: schema.fields }, (row) => callback(row).map(encode), input, context);
  });
}

function callRows<Row>(
  work: Omit<RowWork<Row>, 'items' | 'compute'>,
  cellsOf: (row: Row) => Cell[][],
  input: StoredFrame,
  context: StepContext,
): Promise<Frame> {
  const compute = (row: Row): Cell[][] | string => {
    try {
      return cellsOf(row);
    } catch (error) {
      if (isRetryable(error) || error instanceof Misuse) throw located(`step ${work.name}`, error, 'CALLBACK_FAILED');
      return messageOf(error);
    }
  };
  const items = rowChunks(new Schema<Row>(input.schema.fields), input.relation, context.workspace);
  return computeRows({ ...work, items, compute }, input, context);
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
