import { MillraceError } from './errors.ts';
import { LIMITS } from './limits.ts';
import { suggest } from './suggest.ts';
import { type AnyRow, type DataType, type Field, fieldsToDdl } from './types.ts';

/** Columns that Millrace adds to a batch for its own use start with this. */
export const RESERVED_PREFIX = '_mr_';

/** The ordered, typed columns of a row. Build one with `schema()`. */
export class Schema<Row = AnyRow> {
  /** Carries the row type for the compiler. It has no value. */
  declare readonly rowType?: Row;
  readonly fields: readonly Field[];

  constructor(fields: readonly Field[]) {
    checkFields(fields, 0);
    this.fields = Object.freeze([...fields]);
  }

  get names(): string[] {
    return this.fields.map((field) => field.name);
  }

  /** Looks a column up as SQL does, ignoring case. */
  find(name: string): Field | undefined {
    const wanted = name.toLowerCase();
    return this.fields.find((field) => field.name.toLowerCase() === wanted);
  }

  /** As `find`, but a missing column is an error that names `user`, the step or option that asked for it. */
  require(name: string, user: string): Field {
    const field = this.find(name);
    if (field) return field;
    throw new MillraceError('INVALID_PLAN', `${user}: there is no column "${name}". ${suggest(name, this.names)}`);
  }

  toString(): string {
    return fieldsToDdl(this.fields);
  }
}

/** A schema of any row type. */
export type AnySchema = Schema<unknown>;

/** The row type of a schema: `RowOf<typeof Order>`. */
export type RowOf<S> = S extends Schema<infer Row> ? Row : never;

function checkFields(fields: readonly Field[], depth: number): void {
  if (fields.length === 0) throw invalid('A schema or struct needs at least one column.');
  if (fields.length > LIMITS.columns) {
    throw invalid(`${fields.length} columns are more than the limit of ${LIMITS.columns}. Keep only those you need.`);
  }
  const seen = new Set<string>();
  for (const { name, type } of fields) {
    const folded = name.toLowerCase();
    if (name === '' || name.includes('\0') || name === '__proto__' || folded.startsWith(RESERVED_PREFIX)) {
      throw invalid(`${JSON.stringify(name)} cannot be a column's name. Rename it.`);
    }
    if (seen.has(folded)) throw invalid(`The column "${name}" appears twice (case is ignored). Rename one.`);
    seen.add(folded);
    checkType(name, type, depth);
  }
}

function checkType(name: string, type: DataType, depth: number): void {
  if (depth > LIMITS.nestingDepth) {
    throw invalid(`"${name}" is nested more than ${LIMITS.nestingDepth} deep. Keep the inner part as a STRING.`);
  }
  if (type.kind === 'struct') checkFields(type.fields, depth + 1);
  if (type.kind === 'array') checkType(name, type.element, depth + 1);
  if (type.kind === 'map') for (const part of [type.key, type.value]) checkType(name, part, depth + 1);
  if (type.kind === 'decimal') {
    const { precision, scale } = type;
    const fits = precision >= 1 && precision <= 38 && scale >= 0 && scale <= precision;
    if (!fits || !Number.isInteger(precision) || !Number.isInteger(scale)) {
      throw invalid(`"${name}" is DECIMAL(${precision},${scale}). Precision is 1 to 38, and scale 0 to the precision.`);
    }
  }
}

function invalid(message: string): MillraceError {
  return new MillraceError('INVALID_SCHEMA', message);
}
