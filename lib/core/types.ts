export type ScalarKind =
  | 'boolean'
  | 'tinyint'
  | 'smallint'
  | 'int'
  | 'bigint'
  | 'float'
  | 'double'
  | 'string'
  | 'binary'
  | 'date'
  | 'timestamp';

/** A column's type as plain data. */
export type DataType = { readonly nullable: boolean } & (
  | { readonly kind: ScalarKind }
  | { readonly kind: 'decimal'; readonly precision: number; readonly scale: number }
  | { readonly kind: 'array'; readonly element: DataType }
  | { readonly kind: 'map'; readonly key: DataType; readonly value: DataType }
  | { readonly kind: 'struct'; readonly fields: readonly Field[] }
);

export interface Field {
  readonly name: string;
  readonly type: DataType;
}

/**
 * A value as a callback sees it. BIGINT is a bigint, DECIMAL a string, DATE a `YYYY-MM-DD` string, TIMESTAMP a Date,
 * BINARY a Uint8Array, MAP a Map and STRUCT an object.
 */
export type Value =
  | null
  | boolean
  | number
  | bigint
  | string
  | Date
  | Uint8Array
  | readonly Value[]
  | ReadonlyMap<Value, Value>
  | { readonly [field: string]: Value };

/** A row whose columns are not known to the compiler. */
export type AnyRow = Record<string, unknown>;

/** Writes a type as Spark's DDL does, such as `ARRAY<DECIMAL(12,2)>`. Nullability is left out. */
export function typeToDdl(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'array':
      return `ARRAY<${typeToDdl(type.element)}>`;
    case 'map':
      return `MAP<${typeToDdl(type.key)}, ${typeToDdl(type.value)}>`;
    case 'struct':
      return `STRUCT<${fieldsToDdl(type.fields)}>`;
    default:
      return type.kind.toUpperCase();
  }
}

export function fieldsToDdl(fields: readonly Field[]): string {
  const quoted = (name: string): string => (/^[a-z_]\w*$/i.test(name) ? name : `\`${name.replaceAll('`', '``')}\``);
  return fields.map(({ name, type }) => `${quoted(name)} ${typeToDdl(type)}`).join(', ');
}
