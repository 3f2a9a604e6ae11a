import { MillraceError } from '../../../core/errors.ts';
import { type AnySchema, Schema } from '../../../core/schema.ts';
import { suggest } from '../../../core/suggest.ts';
import { type DataType, type Field, type ScalarKind, typeToDdl } from '../../../core/types.ts';
import type { Session } from '../client/session.ts';
import { quoteName, quoteTable, type TableName } from '../client/sql.ts';
import { type Column, describeTable, findColumn, integerRange, type TableInfo } from '../client/table-info.ts';

const MAX_PRECISION = 38;
const UNSIGNED_BIGINT_DIGITS = 20;
const SIGNED_BITS = [
  ['tinyint', 8],
  ['smallint', 16],
  ['int', 32],
  ['bigint', 64],
] as const;

/** The columns to read, in the order of `schema`. */
export interface Selection {
  readonly schema: Schema;
  readonly columns: readonly Column[];
}

export async function requireTable(session: Session, name: TableName): Promise<TableInfo> {
  const table = await describeTable(session, name);
  if (table) return table;
  throw new MillraceError('SOURCE_FAILED', `There is no MySQL table ${quoteTable(name)} that this user may read.`);
}

export function requireColumn(table: TableInfo, name: string): Column {
  const column = findColumn(table, name);
  if (column) return column;
  const names = table.columns.map((known) => known.name);
  throw new MillraceError(
    'INVALID_PLAN',
    `The MySQL table ${table.name} has no column "${name}". ${suggest(name, names)}`,
  );
}

export function select(table: TableInfo, given: AnySchema | undefined): Selection {
  const fields = given?.fields ?? table.columns.map((column) => ({ name: column.name, type: typeOf(table, column) }));
  return { schema: new Schema(fields), columns: fields.map((field) => columnFor(table, field)) };
}

/** An expression that gives a column's exact value. */
export function exactValueSql({ name, kind }: Column): string {
  // A FLOAT prints with six digits, and the client's own parsing of a DOUBLE can be off in the last place.
  if (kind === 'float' || kind === 'double') return `CONCAT(${quoteName(name)} + 0e0)`;
  if (kind === 'bit') return `CONCAT(${quoteName(name)} + 0)`;
  // In the binary character set, the client would give their labels as bytes.
  if (kind === 'enum' || kind === 'set') return `CONVERT(${quoteName(name)} USING utf8mb4)`;
  return /^(date|time)/.test(kind) ? `CONCAT(${quoteName(name)})` : quoteName(name);
}

function columnFor(table: TableInfo, { name, type }: Field): Column {
  const column = requireColumn(table, name);
  const own = typeOf(table, column);
  if ((own.kind === 'binary') === (type.kind === 'binary')) return column;
  throw new MillraceError(
    'INVALID_SCHEMA',
    `The column "${name}" of ${table.name} is ${column.type}. Declare it ${typeToDdl(own)}, and convert it in a step.`,
  );
}

function typeOf(table: TableInfo, column: Column): DataType {
  const { kind, type, precision, scale = 0, isNullable: nullable } = column;
  if (/^(tinyint|bit)\(1\)$/.test(type)) return { kind: 'boolean', nullable };
  const greatest = kind === 'bit' ? 2n ** BigInt(precision) - 1n : integerRange(column)?.[1];
  if (greatest !== undefined) {
    const [integer] = SIGNED_BITS.find(([, bits]) => BigInt.asIntN(bits, greatest) === greatest) ?? [];
    return integer
      ? { kind: integer, nullable }
      : { kind: 'decimal', precision: UNSIGNED_BIGINT_DIGITS, scale: 0, nullable };
  }
  if (kind === 'decimal' && precision <= MAX_PRECISION) return { kind, precision, scale, nullable };
  const scalar = scalarKindOf(kind);
  if (scalar) return { kind: scalar, nullable };
  throw new MillraceError(
    'INVALID_SCHEMA',
    `The column "${column.name}" of ${table.name} is ${type}, which cannot be read. Give a "schema" that leaves it out.`,
  );
}

function scalarKindOf(kind: string): ScalarKind | undefined {
  if (kind === 'float' || kind === 'double' || kind === 'date') return kind;
  if (kind === 'datetime' || kind === 'timestamp') return 'timestamp';
  if (kind === 'year') return 'smallint';
  if (/(binary|blob)$/.test(kind)) return 'binary';
  return /(char|text)$|^(enum|set|json|time|decimal|uuid|inet[46])$/.test(kind) ? 'string' : undefined;
}
