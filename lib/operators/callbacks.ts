import { collectRows, rowChunks } from '../batch/frame.ts';
import { NO_ORIGIN } from '../batch/origin.ts';
import type { Step, StepContext } from '../contracts/step.ts';
import type { Frame, StoredFrame } from '../contracts/workspace.ts';
import { type Cell, rowEncoder, UnknownColumnError, ValueError } from '../core/cells.ts';
import { isRetryable, located, MillraceError, messageOf } from '../core/errors.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { previewValue, valueToJson } from '../core/value-text.ts';
import { computeRows } from './row-results.ts';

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

export function filter<Row>(predicate: (row: Row) => unknown): Step {
  const step = eachRow<Row>('filter', undefined, (row) => {
    const verdict = predicate({ ...row });
    refusePromise(verdict);
    return verdict ? [row] : [];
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
    const compute = (row: Row): Cell[][] | string => {
      try {
        return callback(row).map(encode);
      } catch (error) {
        if (isRetryable(error) || error instanceof Misuse) throw located(`step ${name}`, error, 'CALLBACK_FAILED');
        return messageOf(error);
      }
    };
    const items = rowChunks(new Schema<Row>(input.schema.fields), input.relation, context.workspace);
    return computeRows({ name, schema, computed: schema.fields, items, compute }, input, context);
  });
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
