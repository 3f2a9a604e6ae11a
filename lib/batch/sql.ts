import type { AnySchema } from '../core/schema.ts';
import type { DataType, Field } from '../core/types.ts';

/** Every name and text that goes into DuckDB's SQL goes through `identifier` or `literal`. */
export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function literal(text: string): string {
  const parts = text.split('\0').map((part) => `'${part.replaceAll("'", "''")}'`);
  return parts.length === 1 ? parts.join('') : `(${parts.join(' || chr(0) || ')})`;
}

export function timestampLiteral(atMs: number): string {
  return `TIMESTAMPTZ '${new Date(atMs).toISOString()}'`;
}

const SCALAR_SQL = {
  boolean: 'BOOLEAN',
  tinyint: 'TINYINT',
  smallint: 'SMALLINT',
  int: 'INTEGER',
  bigint: 'BIGINT',
  float: 'FLOAT',
  double: 'DOUBLE',
  string: 'VARCHAR',
  binary: 'BLOB',
  date: 'DATE',
  // An instant, in a database whose zone is UTC. DuckDB's plain TIMESTAMP drops the offset of '… +08:00'.
  timestamp: 'TIMESTAMPTZ',
} as const;

export function sqlType(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'array':
      return `${sqlType(type.element)}[]`;
    case 'map':
      return `MAP(${sqlType(type.key)}, ${sqlType(type.value)})`;
    case 'struct':
      return `STRUCT(${columnDefinitions(type.fields)})`;
    default:
      return SCALAR_SQL[type.kind];
  }
}

export function columnDefinitions(fields: readonly Field[]): string {
  return fields.map(({ name, type }) => `${identifier(name)} ${sqlType(type)}`).join(', ');
}

/** A schema's columns for a select list. */
export function columnList(schema: AnySchema): string {
  return schema.names.map(identifier).join(', ');
}
