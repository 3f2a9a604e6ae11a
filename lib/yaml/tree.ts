import { isAlias, isMap, isSeq, type ParsedNode } from 'yaml';
import { MillraceError } from '../core/errors.ts';
import { parseYaml, unmasked } from './syntax.ts';

/** Aliases can make a small file stand for a huge tree, or an endless one. */
const MAX_NODES = 100_000;
const MAX_DEPTH = 64;

/** A part of a YAML file. `place` is its `FILE:LINE:COLUMN`. */
export type YamlNode = { readonly place: string } & (
  | { readonly kind: 'text'; readonly text: string; readonly isQuoted: boolean }
  | { readonly kind: 'list'; readonly items: readonly YamlNode[] }
  | { readonly kind: 'mapping'; readonly entries: readonly Entry[] }
);

export interface Entry {
  readonly key: string;
  /** The key's. */
  readonly place: string;
  readonly value: YamlNode;
}

/** Reads a file's text, with its aliases and `<<` merges resolved. Every scalar stays the text that was typed. */
export function readTree(text: string, file: string): YamlNode {
  const { document, placeOf } = parseYaml(text, file);
  let nodeCount = 0;

  function convert(node: ParsedNode | null, parentPlace: string, depth: number): YamlNode {
    if (node === null) return { kind: 'text', place: parentPlace, text: '', isQuoted: false };
    const place = placeOf(node.range[0]);
    if (++nodeCount > MAX_NODES || depth > MAX_DEPTH) throw invalidAt(place, 'the aliases here expand without bound.');
    const inner = (child: ParsedNode | null): YamlNode => convert(child, place, depth + 1);
    if (isAlias(node)) {
      const target = node.resolve(document);
      if (isParsed(target)) return inner(target);
      throw invalidAt(place, 'a value that starts with "*" is an alias, and this one has no anchor. Put it in quotes.');
    }
    if (isSeq(node)) return { kind: 'list', place, items: node.items.map(inner) };
    if (!isMap(node)) return { kind: 'text', place, text: unmasked(node.source), isQuoted: node.type !== 'PLAIN' };
    const entries = node.items.map(({ key, value }): Entry => {
      const name = inner(key);
      if (name.kind !== 'text') throw invalidAt(name.place, 'a name is expected here. Put a value with { } in quotes.');
      if (name.text.startsWith('\u00a0'))
        throw invalidAt(name.place, 'this is a no-break space. Indent with plain spaces.');
      return { key: name.text, place: name.place, value: convert(value, name.place, depth + 1) };
    });
    return { kind: 'mapping', place, entries: withMerges(entries) };
  }

  return convert(document.contents, `${file}:1:1`, 0);
}

function isParsed(node: { readonly range?: unknown } | undefined): node is ParsedNode {
  return node?.range !== undefined;
}

function withMerges(entries: readonly Entry[]): Entry[] {
  const byKey = new Map<string, Entry>();
  for (const entry of entries.filter(({ key }) => key !== '<<')) {
    if (byKey.has(entry.key)) throw invalidAt(entry.place, `"${entry.key}" is given twice. Keep one.`);
    byKey.set(entry.key, entry);
  }
  const merged = entries
    .filter(({ key }) => key === '<<')
    .flatMap(({ value }) => (value.kind === 'list' ? value.items : [value]))
    .flatMap((base) => entriesOf(base, '<<'));
  for (const entry of merged) if (!byKey.has(entry.key)) byKey.set(entry.key, entry);
  return [...byKey.values()];
}

/** A key with nothing after it counts as an empty mapping. `what` names the node in an error. */
export function entriesOf(node: YamlNode, what: string): readonly Entry[] {
  if (node.kind === 'mapping') return node.entries;
  if (isBlank(node)) return [];
  throw invalidAt(node.place, `${what} must be a mapping, with a "name: value" for each setting.`);
}

/** A key with nothing after it counts as an empty list. */
export function itemsOf(node: YamlNode, what: string): readonly YamlNode[] {
  if (node.kind === 'list') return node.items;
  if (isBlank(node)) return [];
  throw invalidAt(node.place, `${what} must be a list, with "- " in front of each item.`);
}

export function isBlank(node: YamlNode): boolean {
  return node.kind === 'text' && !node.isQuoted && node.text === '';
}

/** Takes the entries with these names, in any case, out of a mapping. */
export function pick<Name extends string>(
  entries: readonly Entry[],
  ...names: readonly Name[]
): { readonly picked: Partial<Record<Name, Entry>>; readonly rest: readonly Entry[] } {
  const picked: Partial<Record<Name, Entry>> = {};
  const rest: Entry[] = [];
  for (const entry of entries) {
    const name = names.find((known) => known.toLowerCase() === entry.key.toLowerCase());
    if (name === undefined) rest.push(entry);
    else if (picked[name]) throw invalidAt(entry.place, `"${name}" is given twice. Keep one.`);
    else picked[name] = entry;
  }
  return { picked, rest };
}

export function invalidAt(place: string, problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `${place}: ${problem}`);
}
