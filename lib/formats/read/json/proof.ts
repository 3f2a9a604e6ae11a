import { identifier, literal, sqlType } from '../../../batch/sql.ts';
import type { DataType, Field } from '../../../core/types.ts';
import { checkedColumn, escapePattern, NEVER, provenScalar, prover } from '../proof.ts';
import type { ProvenScan } from '../text/proven-lines.ts';
import type { ValueOptions } from '../values/options.ts';

const SPACE = '[ \\t]*';
const PLAIN = String.raw`[^"\\\x00-\x1f]*`;
const STRING = String.raw`"${PLAIN}(?:\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})${PLAIN})*"`;
const ASCII_KEY = String.raw`"[ !#-\[\]-~]*"`;
const ANY_SCALAR = String.raw`${STRING}|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null`;
const MAX_DEPTH = 8;

/** How the timestamps of the top level are written. */
const TIME_FORMS = [
  { unit: undefined, pattern: NEVER, micros: 0 },
  { unit: 'epochMillis', pattern: String.raw`[1-9]\d{12}`, micros: 1000 },
  { unit: 'epochSeconds', pattern: String.raw`[1-9]\d{9}`, micros: 1_000_000 },
] as const;

const list = (open: string, item: string, close: string): string =>
  `\\${open}${SPACE}(?:(?:${item})${SPACE}(?:,${SPACE}(?![ \\t\\${close}])|(?=\\${close})))*\\${close}`;
const member = (key: string, value: string): string => `${key}${SPACE}:${SPACE}(?:${value})`;

function anyValue(depth: number): string {
  if (depth === 0) return ANY_SCALAR;
  const inner = anyValue(depth - 1);
  return `${ANY_SCALAR}|${list('[', inner, ']')}|${list('{', member(STRING, inner), '}')}`;
}

/** Makes a function that gives the query for JSON lines which DuckDB is sure to read as `jsonDecoder` does. */
export function jsonProof(fields: readonly Field[], options: ValueOptions): (text: string) => ProvenScan | undefined {
  const hasTimes = fields.some(({ type }) => type.kind === 'timestamp');
  const forms = TIME_FORMS.filter(
    ({ unit }) => unit === undefined || (hasTimes && (options.timestampFormat ?? unit) === unit),
  );
  const proofs = forms.map(({ unit, pattern, micros }) => {
    const isEpoch = (type: DataType): boolean => unit !== undefined && type.kind === 'timestamp';
    const value = (type: DataType): string => (isEpoch(type) ? orNull(pattern, type) : valuePattern(type, options, 0));
    const types = fields.map(
      ({ name, type }) => `${identifier(name)}: ${literal(isEpoch(type) ? 'BIGINT' : readAs(type))}`,
    );
    const columns = fields.map((field) => {
      const name = identifier(field.name);
      const sql = isEpoch(field.type) ? `make_timestamptz(${name} * ${micros})` : `${name}::${sqlType(field.type)}`;
      // DuckDB lets a MAP from JSON repeat a key.
      const repeatsKey = `list_unique(map_keys(${name})) <> cardinality(${name})`;
      return checkedColumn(field, field.type.kind === 'map' ? `if(${repeatsKey}, error('key'), ${sql})` : sql);
    });
    const from = (pathSql: string): string =>
      `read_json(${pathSql}, format = 'newline_delimited', records = true, hive_partitioning = false, ` +
      `columns = {${types.join(', ')}})`;
    return { holds: prover(`${SPACE}${objectPattern(fields, value)}${SPACE}(?:\\r?\\n|$)`), scan: { columns, from } };
  });
  return (text) => proofs.find(({ holds }) => holds(text))?.scan;
}

/** A DECIMAL is read as text: DuckDB's own conversion multiplies doubles. */
function readAs(type: DataType): string {
  const asText = (inner: DataType): DataType => {
    if (inner.kind === 'decimal') return { kind: 'string', nullable: true };
    if (inner.kind === 'array') return { ...inner, element: asText(inner.element) };
    if (inner.kind === 'map') return { ...inner, value: asText(inner.value) };
    if (inner.kind !== 'struct') return inner;
    return { ...inner, fields: inner.fields.map((field) => ({ ...field, type: asText(field.type) })) };
  };
  return sqlType(asText(type));
}

function keyPattern(name: string): string {
  return escapePattern(JSON.stringify(name));
}

/** Keys in any order. DuckDB fails on a repeated one, but would miss one in another case or spelled with escapes. */
function objectPattern(fields: readonly Field[], value: (type: DataType) => string): string {
  const anyCase = (name: string): string =>
    [...name.toLowerCase()]
      .map((char) => (/[a-z]/.test(char) ? `[${char}${char.toUpperCase()}]` : escapePattern(char)))
      .join('');
  const unknownKey = `(?!"(?:${fields.map(({ name }) => anyCase(name)).join('|')})")${ASCII_KEY}`;
  const known = fields.map(({ name, type }) => member(keyPattern(name), value(type)));
  return list('{', [...known, member(unknownKey, anyValue(2))].join('|'), '}');
}

function orNull(pattern: string, type: DataType): string {
  return type.nullable ? `${pattern}|null` : pattern;
}

function valuePattern(type: DataType, options: ValueOptions, depth: number): string {
  return orNull(depth > MAX_DEPTH ? NEVER : presentPattern(type, options, depth), type);
}

function presentPattern(type: DataType, options: ValueOptions, depth: number): string {
  const inner = (child: DataType): string => valuePattern(child, options, depth + 1);
  const scalar = provenScalar(type, options);
  switch (type.kind) {
    case 'string':
      return STRING;
    case 'date':
    case 'timestamp':
      return `"${scalar}"`;
    case 'decimal':
      // A number without quotes passes through a double, which keeps 15 digits.
      return String.raw`"${scalar}"|(?!-?[\d.]{17})${scalar}`;
    case 'array':
      return list('[', inner(type.element), ']');
    case 'map':
      return depth === 0 && type.key.kind === 'string' ? list('{', member(STRING, inner(type.value)), '}') : NEVER;
    case 'struct': {
      if (type.fields.every((field) => field.type.nullable)) return objectPattern(type.fields, inner);
      // Only a fixed order of keys can prove that none is missing.
      const members = type.fields.map(
        (field) => `${SPACE}${member(keyPattern(field.name), inner(field.type))}${SPACE}`,
      );
      return `\\{${members.join(',')}\\}`;
    }
    default:
      return scalar;
  }
}
