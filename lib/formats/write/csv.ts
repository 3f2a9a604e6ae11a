import { identifier, literal } from '../../batch/sql.ts';
import type { DataType, Field } from '../../core/types.ts';
import type { FileEncoder } from './encoder.ts';
import { textSql } from './json.ts';
import { type LineOptions, lineEncoder } from './lines.ts';
import { isNested } from './scalar-text.ts';

export interface CsvDialect {
  readonly header: boolean;
  readonly sep: string;
  readonly quote: string;
  readonly escape?: string;
  readonly nullValue: string;
  readonly quoteAll: boolean;
  readonly escapeFormulas: boolean;
}

/** What starts a formula in a spreadsheet, in plain and in full-width forms. */
const FORMULA_START = '^(?:[\\t\\r\\n]|\\s*[=+\\-@＝＋－＠])';
/** Every character in the text of a number, a boolean, a date or a timestamp. */
const PLAIN_CHARACTERS = /[\w.:+-]/;

export function csvEncoder(fields: readonly Field[], options: CsvDialect & LineOptions): FileEncoder {
  const line = (cells: readonly string[]): string => `concat_ws(${literal(options.sep)}, ${cells.join(', ')})`;
  return lineEncoder(
    {
      extension: '.csv',
      lineSql: line(fields.map(({ name, type }) => cellSql(type, identifier(name), options))),
      headerSql: options.header ? line(fields.map(({ name }) => freeTextSql(literal(name), options))) : undefined,
      refusalSql: blankLineSql(fields, options),
    },
    options,
  );
}

/** The characters that make a cell need quotes. */
export function specialCharacters({ sep, quote, escape: escapeCharacter = quote }: CsvDialect): string[] {
  return [...new Set(`${sep}${quote}${escapeCharacter}\r\n`)];
}

function cellSql(type: DataType, column: string, dialect: CsvDialect): string {
  const text = textSql(type, column);
  const isFreeText = type.kind === 'string' || type.kind === 'binary' || isNested(type);
  const mayNeedQuotes =
    dialect.quoteAll || dialect.nullValue !== '' || PLAIN_CHARACTERS.test(specialCharacters(dialect).join(''));
  const plain = mayNeedQuotes ? quotedIfNeededSql(text, dialect) : text;
  return `coalesce(${isFreeText ? freeTextSql(text, dialect) : plain}, ${literal(dialect.nullValue)})`;
}

function freeTextSql(text: string, dialect: CsvDialect): string {
  const asItIs = quotedIfNeededSql(text, dialect);
  if (!dialect.escapeFormulas) return asItIs;
  const defused = quotedSql(`'''' || ${text}`, dialect);
  return `CASE WHEN regexp_matches(${text}, ${literal(FORMULA_START)}) THEN ${defused} ELSE ${asItIs} END`;
}

/** Also quotes what a reader would take for null, would trim, or would drop as a byte-order mark. */
function quotedIfNeededSql(text: string, dialect: CsvDialect): string {
  if (dialect.quoteAll) return quotedSql(text, dialect);
  const special = specialCharacters(dialect).map((character) => `\\x{${character.codePointAt(0)?.toString(16)}}`);
  const pattern = literal(`[${special.join('')}]|^[\\s\\x{feff}]|\\s$|^$`);
  const isNullText = dialect.nullValue === '' ? '' : ` OR ${text} = ${literal(dialect.nullValue)}`;
  return `CASE WHEN regexp_matches(${text}, ${pattern})${isNullText} THEN ${quotedSql(text, dialect)} ELSE ${text} END`;
}

function quotedSql(text: string, { quote, escape: escapeCharacter = quote }: CsvDialect): string {
  const escaped = [...new Set([escapeCharacter, quote])].reduce(
    (sql, character) => `replace(${sql}, ${literal(character)}, ${literal(escapeCharacter + character)})`,
    text,
  );
  return `(${literal(quote)} || ${escaped} || ${literal(quote)})`;
}

function blankLineSql([field, ...others]: readonly Field[], { nullValue }: CsvDialect): string | undefined {
  if (field === undefined || others.length > 0 || nullValue !== '') return undefined;
  const reason = `column "${field.name}": a null in a CSV's only column is a blank line, which readers skip. Set nullValue`;
  return `CASE WHEN ${identifier(field.name)} IS NULL THEN ${literal(reason)} END`;
}
