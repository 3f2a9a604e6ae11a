import { type Document, LineCounter, parseDocument } from 'yaml';
import { MillraceError } from '../core/errors.ts';

/** What would end an unquoted value, and the noncharacters, from U+FDD0, that stand in for it during parsing. */
const INDICATORS = '{}[],:# ';
const FIRST_STAND_IN = 0xfdd0;
const TAB_WIDTHS = [2, 4, 8];

export interface ParsedYaml {
  readonly document: Document.Parsed;
  /** `FILE:LINE:COLUMN` for an offset in the document. */
  placeOf(offset: number): string;
}

/** Parses with every scalar as text. Pass each through `unmasked`. */
export function parseYaml(text: string, file: string): ParsedYaml {
  const lines = masked(text).split(/\r\n?|\n/);
  const literal = parseLines(lines, file, undefined);
  const [problem] = problemsOf(literal);
  if (!problem) return literal;
  refusePasted(lines, file);
  const tabbedAt = lines.findIndex((line) => /^ *\t\s*[^\s#]/.test(line));
  if (tabbedAt < 0) throw syntaxError(literal);
  const readings = TAB_WIDTHS.map((width) => parseLines(lines, file, width));
  const valid = readings.filter((reading) => problemsOf(reading).length === 0);
  const [first] = valid;
  if (first && new Set(valid.map(({ document }) => String(document))).size === 1) return first;
  if (!first && !literal.document.errors.some(({ code }) => code === 'TAB_AS_INDENT')) throw syntaxError(literal);
  throw new MillraceError(
    'BAD_FILE',
    `${file}:${tabbedAt + 1}:1: this line is indented with a tab, and its depth is not clear. Indent with spaces.`,
  );
}

/** What copying from a web page or a chat leaves behind, and the parser's own message does not name. */
const PASTED: readonly (readonly [RegExp, string])[] = [
  [/^```/, 'this is a Markdown code fence. Remove it.'],
  [/(?<=^\s*(?:-|[\w.]+:)?)\u00a0/, 'this is a no-break space, which YAML takes for text. Type a plain space.'],
];

function refusePasted(lines: readonly string[], file: string): void {
  for (const [index, line] of lines.entries()) {
    for (const [pattern, problem] of PASTED) {
      const at = line.search(pattern);
      if (at >= 0) throw new MillraceError('BAD_FILE', `${file}:${index + 1}:${at + 1}: ${problem}`);
    }
  }
}

/** YAML would read the braces of `${VAR}` inside `{ a: mapping }` as its own. The length is kept, for the columns. */
function masked(text: string): string {
  return text.replace(/\$\{[A-Za-z_](?:[^{}\r\n]|\{[^{}\r\n]*\})*\}/g, (placeholder) =>
    placeholder.replace(/[{}[\],:# ]/g, (char) => String.fromCharCode(FIRST_STAND_IN + INDICATORS.indexOf(char))),
  );
}

export function unmasked(text: string): string {
  return text.replace(/[\ufdd0-\ufdd7]/g, (char) => INDICATORS.charAt(char.charCodeAt(0) - FIRST_STAND_IN));
}

function parseLines(original: readonly string[], file: string, tabWidth: number | undefined): ParsedYaml {
  const widen = (indent: string): string => indent.replaceAll('\t', ' '.repeat(tabWidth ?? 0));
  const lines = tabWidth === undefined ? original : original.map((line) => line.replace(/^[ \t]+/, widen));
  const lineCounter = new LineCounter();
  const document = parseDocument(lines.join('\n'), {
    schema: 'failsafe',
    lineCounter,
    // The pretty form quotes the line, which may hold a password.
    prettyErrors: false,
    uniqueKeys: false,
  });
  return {
    document,
    placeOf(offset) {
      const { line, col } = lineCounter.linePos(offset);
      const added = (lines[line - 1]?.length ?? 0) - (original[line - 1]?.length ?? 0);
      return `${file}:${line}:${Math.max(1, col - added)}`;
    },
  };
}

function problemsOf({ document }: ParsedYaml): Document.Parsed['errors'] {
  return [...document.errors, ...document.warnings];
}

const ADVICE: Readonly<Record<string, string>> = {
  BLOCK_AS_IMPLICIT_KEY: 'this value holds ": ", or the line below is indented too far. Put such a value in quotes.',
  MULTIPLE_DOCS: 'a second document starts here. Keep one pipeline in a file.',
  BAD_DQ_ESCAPE: "a backslash starts an escape inside double quotes. Use 'single quotes', or double the backslash.",
  TAG_RESOLVE_FAILED: 'a value that starts with "!" is a tag, and a pipeline has none. Put the value in quotes.',
};

function syntaxError(parsed: ParsedYaml): MillraceError {
  const [{ code = '', message = '', pos = [0] } = {}] = problemsOf(parsed);
  // After a colon, the parser's message may quote the file.
  const problem = ADVICE[code] ?? `this is not valid YAML. ${unmasked(message).replace(/: .*/s, '')}.`;
  return new MillraceError('BAD_FILE', `${parsed.placeOf(pos[0] ?? 0)}: ${problem}`);
}
