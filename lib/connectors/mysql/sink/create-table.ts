import type { DataType, Field } from '../../../core/types.ts';
import type { Session } from '../client/session.ts';
import { quoteName, quoteTable, type TableName } from '../client/sql.ts';

/** InnoDB's limit on the columns of one index, together. */
const MAX_KEY_BYTES = 3072;
/** No column of a fixed width takes more. */
const MAX_FIXED_BYTES = 20;
const MAX_DECIMAL_SCALE = 30;
const DOUBLE_DIGITS = 15;

export interface NewTable {
  readonly table: TableName;
  readonly fields: readonly Field[];
  readonly key: readonly Field[];
  /** A group's key may be null, which a primary key cannot. */
  readonly allowsNullKeys: boolean;
}

export async function createTableSql(session: Session, wanted: NewTable): Promise<string> {
  const { fields, key } = wanted;
  const isPrimary = !wanted.allowsNullKeys || key.every(({ type }) => !type.nullable);
  const varying = key.filter(({ type }) => fixedType(type) === undefined);
  const bytesEach = Math.floor((MAX_KEY_BYTES - (key.length - varying.length) * MAX_FIXED_BYTES) / varying.length);
  const keyText = `VARCHAR(${Math.floor(bytesEach / 4)}) COLLATE ${await exactCollation(session)}`;
  const definitions = fields.map((field) => {
    const { name, type } = field;
    const isKey = key.includes(field);
    const keyType = type.kind === 'binary' ? `VARBINARY(${bytesEach})` : keyText;
    const isNullable = type.nullable && !(isKey && isPrimary);
    const sqlType = fixedType(type) ?? (isKey ? keyType : unboundedType(type));
    return `${quoteName(name)} ${sqlType} ${isNullable ? 'NULL' : 'NOT NULL'}`;
  });
  if (key.length > 0) {
    definitions.push(`${isPrimary ? 'PRIMARY' : 'UNIQUE'} KEY (${key.map(({ name }) => quoteName(name)).join(', ')})`);
  }
  const options = 'ENGINE=InnoDB ROW_FORMAT=DYNAMIC DEFAULT CHARSET=utf8mb4';
  return `CREATE TABLE IF NOT EXISTS ${quoteTable(wanted.table)} (${definitions.join(', ')}) ${options}`;
}

/** A collation that tells all strings apart. Plain utf8mb4_bin ignores trailing spaces, so it is the last resort. */
async function exactCollation(session: Session): Promise<string> {
  const rows = await session.rows(
    `SELECT collation_name FROM information_schema.collations
      WHERE collation_name IN ('utf8mb4_0900_bin', 'utf8mb4_nopad_bin')`,
  );
  return String(rows[0]?.[0] ?? 'utf8mb4_bin');
}

function fixedType(type: DataType): string | undefined {
  switch (type.kind) {
    case 'boolean':
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint':
    case 'float':
    case 'double':
    case 'date':
      return type.kind.toUpperCase();
    case 'decimal':
      return `DECIMAL(${type.precision},${Math.min(type.scale, MAX_DECIMAL_SCALE)})`;
    case 'timestamp':
      // MySQL's TIMESTAMP reaches only from 1970 to 2038.
      return 'DATETIME(6)';
    default:
      return undefined;
  }
}

function unboundedType(type: DataType): string {
  if (type.kind === 'binary') return 'LONGBLOB';
  return type.kind === 'string' || holdsLongDecimal(type) ? 'LONGTEXT' : 'JSON';
}

/** MySQL's JSON type would pass such a number through a double. */
function holdsLongDecimal(type: DataType): boolean {
  if (type.kind === 'array') return holdsLongDecimal(type.element);
  if (type.kind === 'map') return holdsLongDecimal(type.value);
  if (type.kind === 'struct') return type.fields.some((field) => holdsLongDecimal(field.type));
  return type.kind === 'decimal' && type.precision > DOUBLE_DIGITS;
}
