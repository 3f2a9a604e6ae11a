import { MillraceError } from './errors.ts';
import { LIMITS } from './limits.ts';
import { suggest } from './suggest.ts';
import type { DataType, Field, ScalarKind } from './types.ts';

const SCALARS = new Map<string, ScalarKind>([
  ['BOOLEAN', 'boolean'],
  ['BOOL', 'boolean'],
  ['TINYINT', 'tinyint'],
  ['BYTE', 'tinyint'],
  ['SMALLINT', 'smallint'],
  ['SHORT', 'smallint'],
  ['INT', 'int'],
  ['INTEGER', 'int'],
  ['BIGINT', 'bigint'],
  ['LONG', 'bigint'],
  ['FLOAT', 'float'],
  ['REAL', 'float'],
  ['DOUBLE', 'double'],
  ['STRING', 'string'],
  ['VARCHAR', 'string'],
  ['TEXT', 'string'],
  ['BINARY', 'binary'],
  ['DATE', 'date'],
  ['TIMESTAMP', 'timestamp'],
  ['TIMESTAMP_LTZ', 'timestamp'],
]);

/** Reads Spark's DDL for a schema: ``id BIGINT NOT NULL, `unit price` DECIMAL(12,2), tags ARRAY<STRING>``. */
export function parseDdl(ddl: string): Field[] {
  const parser = new DdlParser(ddl);
  return parser.whole(parser.fields(0));
}

/** Reads one type, such as `MAP<STRING, INT>`. */
export function parseTypeDdl(ddl: string): DataType {
  const parser = new DdlParser(ddl);
  return parser.whole(parser.type(0));
}

class DdlParser {
  readonly #ddl: string;
  readonly #tokens: string[];
  #at = 0;

  constructor(ddl: string) {
    this.#ddl = ddl;
    this.#tokens = ddl.match(/`(?:[^`]|``)*`|"(?:[^"]|"")*"|[\p{L}\p{M}\p{N}_]+|\S/gu) ?? [];
  }

  whole<T>(parsed: T): T {
    if (this.#at < this.#tokens.length) throw this.#unexpected('a comma or the end');
    return parsed;
  }

  fields(depth: number): Field[] {
    const fields: Field[] = [];
    do {
      const name = this.#name();
      this.#accept(':');
      fields.push({ name, type: this.type(depth) });
    } while (this.#accept(','));
    return fields;
  }

  type(depth: number): DataType {
    if (depth > LIMITS.nestingDepth) throw this.#invalid(`it is nested more than ${LIMITS.nestingDepth} deep.`);
    const type = this.#nullableType(depth);
    if (!this.#accept('NOT')) return type;
    this.#expect('NULL');
    return { ...type, nullable: false };
  }

  #nullableType(depth: number): DataType {
    const word = this.#take(/^\w+$/, 'a type').toUpperCase();
    const kind = SCALARS.get(word);
    if (kind === 'string' && this.#accept('(')) throw this.#invalid('lengths are not enforced. Write STRING.');
    if (kind) return { kind, nullable: true };
    if (['DECIMAL', 'DEC', 'NUMERIC'].includes(word)) return this.#decimal();
    if (word === 'ARRAY') return this.#angled(() => ({ kind: 'array', element: this.type(depth + 1), nullable: true }));
    if (word === 'STRUCT')
      return this.#angled(() => ({ kind: 'struct', fields: this.fields(depth + 1), nullable: true }));
    if (word === 'MAP') return this.#angled(() => this.#map(depth + 1));
    const known = [...SCALARS.keys(), 'DECIMAL', 'ARRAY', 'MAP', 'STRUCT'];
    throw this.#invalid(`${word} is not a type. ${suggest(word, known)} A name with a space goes in backticks.`);
  }

  #map(depth: number): DataType {
    const key = { ...this.type(depth), nullable: false };
    this.#expect(',');
    return { kind: 'map', key, value: this.type(depth), nullable: true };
  }

  #decimal(): DataType {
    if (!this.#accept('(')) return { kind: 'decimal', precision: 10, scale: 0, nullable: true };
    const precision = Number(this.#take(/^\d+$/, 'a precision'));
    const scale = this.#accept(',') ? Number(this.#take(/^\d+$/, 'a scale')) : 0;
    this.#expect(')');
    return { kind: 'decimal', precision, scale, nullable: true };
  }

  #angled(inner: () => DataType): DataType {
    this.#expect('<');
    const type = inner();
    this.#expect('>');
    return type;
  }

  #name(): string {
    const token = this.#take(/^([\p{L}\p{N}_]|[`"].)/su, "a column's name");
    const quote = token.charAt(0);
    return quote === '`' || quote === '"' ? token.slice(1, -1).replaceAll(quote + quote, quote) : token;
  }

  #take(pattern: RegExp, wanted: string): string {
    const token = this.#tokens[this.#at];
    if (token === undefined || !pattern.test(token)) throw this.#unexpected(wanted);
    this.#at++;
    return token;
  }

  #accept(token: string): boolean {
    const found = this.#tokens[this.#at]?.toUpperCase() === token;
    if (found) this.#at++;
    return found;
  }

  #expect(token: string): void {
    if (!this.#accept(token)) throw this.#unexpected(`"${token}"`);
  }

  #unexpected(wanted: string): MillraceError {
    const [before, found] = [this.#tokens[this.#at - 1], this.#tokens[this.#at]];
    const where = before === undefined ? 'at the start' : `after "${before}"`;
    return this.#invalid(`expected ${wanted} ${where}, and found ${found === undefined ? 'the end' : `"${found}"`}.`);
  }

  #invalid(problem: string): MillraceError {
    return new MillraceError('INVALID_SCHEMA', `Cannot read the schema "${this.#ddl.slice(0, 200)}": ${problem}`);
  }
}
