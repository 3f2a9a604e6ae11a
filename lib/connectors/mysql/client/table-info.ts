import { ERRNO, errnoOf } from './server-errors.ts';
import type { ResultRow, Session } from './session.ts';
import { quoteTable, quoteText, type TableName } from './sql.ts';

export interface Column {
  readonly name: string;
  /** Such as `varchar`. */
  readonly kind: string;
  /** Such as `varchar(20)` or `int unsigned`. */
  readonly type: string;
  readonly isNullable: boolean;
  readonly hasDefault: boolean;
  readonly isAutoIncrement: boolean;
  readonly isGenerated: boolean;
  readonly isUnsigned: boolean;
  readonly maxCharacters: number;
  readonly maxBytes: number;
  /** Digits, or the bits of a BIT. */
  readonly precision: number;
  /** The digits kept after the point, of a number or of seconds. Undefined for a plain FLOAT or DOUBLE. */
  readonly scale: number | undefined;
}

export interface Index {
  readonly isPrimary: boolean;
  readonly isUnique: boolean;
  /** In lower case. A part that is an expression is empty. */
  readonly columns: readonly string[];
}

export interface TableInfo {
  /** Quoted, for SQL and for messages. */
  readonly name: string;
  /** Undefined for a view. */
  readonly engine: string | undefined;
  readonly isTransactional: boolean;
  readonly columns: readonly Column[];
  readonly indexes: readonly Index[];
}

/** Undefined when there is no such table, or the user may not see it. */
export async function describeTable(session: Session, table: TableName): Promise<TableInfo | undefined> {
  const database = table.database === undefined ? 'DATABASE()' : quoteText(table.database);
  const where = `WHERE table_schema = ${database} AND table_name = ${quoteText(table.name)}`;
  const [tables, columns, parts] = await session.run(
    `SELECT engine, (SELECT transactions FROM information_schema.engines e WHERE e.engine = t.engine)
       FROM information_schema.tables t ${where};
     SELECT column_name, data_type, column_type, is_nullable, column_default IS NOT NULL, extra,
            character_maximum_length, character_octet_length, numeric_precision,
            coalesce(numeric_scale, datetime_precision)
       FROM information_schema.columns ${where} ORDER BY ordinal_position;
     SELECT index_name, non_unique, column_name FROM information_schema.statistics ${where} ORDER BY seq_in_index`,
  );
  const [engine, transactions] = tables?.rows[0] ?? [];
  if (engine === undefined) return undefined;
  return {
    name: quoteTable(table),
    engine: engine === null ? undefined : String(engine),
    isTransactional: String(transactions) === 'YES',
    columns: columns?.rows.map(toColumn) ?? [],
    indexes: toIndexes(parts?.rows ?? []),
  };
}

/** The table's CREATE statement: a cheap way to notice a change. Undefined when there is no such table. */
export async function showDefinition(session: Session, table: TableName): Promise<string | undefined> {
  try {
    return String((await session.rows(`SHOW CREATE TABLE ${quoteTable(table)}`))[0]?.[1]);
  } catch (error) {
    if (errnoOf(error) === ERRNO.noSuchTable) return undefined;
    throw error;
  }
}

/** Finds the next id in a definition. It is left out while that is 1. MySQL may name a tablespace before the engine. */
export const NEXT_ID_PATTERN = /(?<=^\)(?: \/\*!.*\*\/)? ENGINE=\w+) AUTO_INCREMENT=(\d+)/m;

export function findColumn(table: TableInfo, name: string): Column | undefined {
  return table.columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
}

export function primaryKeyOf(table: TableInfo): readonly string[] | undefined {
  return table.indexes.find((index) => index.isPrimary)?.columns;
}

const INTEGER_BITS = new Map(Object.entries({ tinyint: 8, smallint: 16, mediumint: 24, int: 32, bigint: 64 }));

/** The least and the greatest value of an integer column. Undefined for any other. */
export function integerRange({ kind, isUnsigned }: Column): readonly [bigint, bigint] | undefined {
  const bits = INTEGER_BITS.get(kind);
  if (bits === undefined) return undefined;
  const half = 1n << BigInt(bits - 1);
  return isUnsigned ? [0n, 2n * half - 1n] : [-half, half - 1n];
}

function toColumn(row: ResultRow): Column {
  const [name, kind, type, nullable, hasDefault, extra, maxCharacters, maxBytes, precision, scale] = row;
  return {
    name: String(name),
    kind: String(kind).toLowerCase(),
    type: String(type),
    isNullable: String(nullable) === 'YES',
    hasDefault: Number(hasDefault) === 1,
    isAutoIncrement: /auto_increment/i.test(String(extra)),
    isGenerated: /(virtual|stored) generated/i.test(String(extra)),
    isUnsigned: / unsigned( zerofill)?$/i.test(String(type)),
    maxCharacters: Number(maxCharacters),
    maxBytes: Number(maxBytes),
    precision: Number(precision),
    scale: scale === null ? undefined : Number(scale),
  };
}

function toIndexes(parts: readonly ResultRow[]): Index[] {
  return [...new Set(parts.map(([name]) => String(name)))].map((name) => {
    const own = parts.filter(([index]) => String(index) === name);
    return {
      isPrimary: name === 'PRIMARY',
      isUnique: Number(own[0]?.[1]) === 0,
      columns: own.map(([, , column]) => String(column ?? '').toLowerCase()),
    };
  });
}
