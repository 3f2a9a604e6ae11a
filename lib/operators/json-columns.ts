import { identifier } from '../batch/sql.ts';
import type { Step } from '../contracts/step.ts';
import { type Cell, rowEncoder, ValueError } from '../core/cells.ts';
import { MillraceError } from '../core/errors.ts';
import { declareOptions, type OptionsIn } from '../core/options.ts';
import { type AnySchema, Schema } from '../core/schema.ts';
import { typeToDdl, type Value } from '../core/types.ts';
import { jsonDecoder } from '../formats/read/json/decoder.ts';
import { valueOptions } from '../formats/read/values/options.ts';
import { jsonObjectSql } from '../formats/write/json.ts';
import { columnStep, withProjected } from './projections.ts';
import { computeRows } from './row-results.ts';

export const fromJsonOptions = declareOptions('fromJson', valueOptions);

export type FromJsonOptions = OptionsIn<typeof fromJsonOptions>;

/** Puts the fields of a JSON object in the place of the column that holds its text. Null gives nulls. */
export function fromJson(column: string, parsed: AnySchema, options: FromJsonOptions = {}): Step {
  const decode = jsonDecoder(parsed.fields, fromJsonOptions.parse(options));
  const encode = rowEncoder(parsed.fields);
  const compute = (text: Value): Cell[][] | string => {
    try {
      return [text instanceof Uint8Array ? decode(text) : encode({})];
    } catch (error) {
      if (error instanceof ValueError) return error.message;
      throw error;
    }
  };
  return {
    name: 'fromJson',
    async bind(input) {
      const source = input.require(column, 'its argument');
      if (source.type.kind !== 'string' && source.type.kind !== 'binary') {
        throw new MillraceError(
          'INVALID_PLAN',
          `"${source.name}" is ${typeToDdl(source.type)}. JSON is read from a STRING or a BINARY.`,
        );
      }
      const schema = new Schema(input.fields.flatMap((field) => (field === source ? parsed.fields : [field])));
      const bytes = source.type.kind === 'string' ? `encode(${identifier(source.name)})` : identifier(source.name);
      return {
        name: 'fromJson',
        schema,
        run(frame, context) {
          async function* items(): AsyncIterable<Value[]> {
            for await (const [texts = []] of context.workspace.scan(`SELECT ${bytes} FROM ${frame.relation}`))
              yield texts;
          }
          return computeRows(
            { name: 'fromJson', schema, computed: parsed.fields, items: items(), compute },
            frame,
            context,
          );
        },
      };
    },
  };
}

/** Adds a column that holds the given columns, or all, as the text of a JSON object. */
export function toJson(name: string, columns?: readonly string[]): Step {
  return columnStep('toJson', (input) => {
    const { fields } = columns ? new Schema(columns.map((column) => input.require(column, 'the list'))) : input;
    return withProjected(input, { name, type: { kind: 'string', nullable: false }, sql: () => jsonObjectSql(fields) });
  });
}
