import { MillraceError, messageOf } from '../../core/errors.ts';
import { isRecord } from '../../core/json.ts';
import { previewValue } from '../../core/value-text.ts';

const PRIMITIVES = ['null', 'boolean', 'int', 'long', 'float', 'double', 'bytes', 'string'] as const;

export interface AvroField {
  readonly name: string;
  readonly aliases: readonly string[];
  readonly type: AvroType;
}

interface Annotations {
  readonly logicalType?: string;
  /** Of a decimal. */
  readonly scale?: number;
}

/** A schema with its names resolved. A record can hold itself. */
export type AvroType =
  | ({ readonly kind: (typeof PRIMITIVES)[number] } & Annotations)
  | ({ readonly kind: 'fixed'; readonly size: number } & Annotations)
  | { readonly kind: 'enum'; readonly symbols: readonly string[] }
  | { readonly kind: 'array'; readonly items: AvroType }
  | { readonly kind: 'map'; readonly values: AvroType }
  | { readonly kind: 'union'; readonly branches: readonly AvroType[] }
  | { readonly kind: 'record'; readonly fields: readonly AvroField[] };

type Names = Map<string, AvroType>;

/** Parses a schema's JSON. `references` define the names that it uses, each after those that it needs itself. */
export function parseAvroSchema(text: string, place: string, references: readonly string[] = []): AvroType {
  const names: Names = new Map();
  try {
    for (const reference of references) parseType(JSON.parse(reference), '', names);
    return parseType(JSON.parse(text), '', names);
  } catch (error) {
    throw new MillraceError('INVALID_SCHEMA', `${place} is not a valid Avro schema: ${messageOf(error)}.`);
  }
}

function parseType(json: unknown, namespace: string, names: Names): AvroType {
  if (typeof json === 'string') return lookUp(json, namespace, names);
  if (Array.isArray(json))
    return { kind: 'union', branches: json.map((branch) => parseType(branch, namespace, names)) };
  if (!isRecord(json)) throw new Error(`${previewValue(json)} is not a type`);
  switch (json.type) {
    case 'array':
      return { kind: 'array', items: parseType(json.items, namespace, names) };
    case 'map':
      return { kind: 'map', values: parseType(json.values, namespace, names) };
    case 'record':
    case 'error':
    case 'enum':
    case 'fixed':
      return parseNamed(json, namespace, names);
    default: {
      const kind = PRIMITIVES.find((name) => name === json.type);
      return kind ? { kind, ...annotationsOf(json) } : parseType(json.type, namespace, names);
    }
  }
}

function parseNamed(json: Record<string, unknown>, outer: string, names: Names): AvroType {
  const fullName = qualify(textOf(json.name), typeof json.namespace === 'string' ? json.namespace : outer);
  const define = (type: AvroType): AvroType => {
    names.set(fullName, type);
    return type;
  };
  if (json.type === 'enum') return define({ kind: 'enum', symbols: listOf(json.symbols).map(textOf) });
  if (json.type === 'fixed') return define({ kind: 'fixed', size: countOf(json.size), ...annotationsOf(json) });
  const fields: AvroField[] = [];
  const record = define({ kind: 'record', fields });
  const namespace = fullName.slice(0, Math.max(0, fullName.lastIndexOf('.')));
  for (const field of listOf(json.fields)) {
    if (!isRecord(field)) throw new Error(`${previewValue(field)} is not a field`);
    const aliases = listOf(field.aliases ?? []).map(textOf);
    fields.push({ name: textOf(field.name), aliases, type: parseType(field.type, namespace, names) });
  }
  return record;
}

function lookUp(name: string, namespace: string, names: Names): AvroType {
  const kind = PRIMITIVES.find((primitive) => primitive === name);
  const type = kind ? { kind } : (names.get(qualify(name, namespace)) ?? names.get(name));
  if (!type) throw new Error(`the type ${previewValue(name)} is not defined`);
  return type;
}

function qualify(name: string, namespace: string): string {
  return name.includes('.') || namespace === '' ? name : `${namespace}.${name}`;
}

function annotationsOf({ logicalType, scale = 0 }: Record<string, unknown>): Annotations {
  if (typeof logicalType !== 'string') return {};
  return logicalType === 'decimal' ? { logicalType, scale: countOf(scale) } : { logicalType };
}

function textOf(json: unknown): string {
  if (typeof json === 'string') return json;
  throw new Error(`${previewValue(json)} is not a name`);
}

function countOf(json: unknown): number {
  if (typeof json === 'number' && Number.isInteger(json) && json >= 0) return json;
  throw new Error(`${previewValue(json)} is not a size or a scale`);
}

function listOf(json: unknown): unknown[] {
  if (Array.isArray(json)) return json;
  throw new Error(`${previewValue(json)} is not a list`);
}
