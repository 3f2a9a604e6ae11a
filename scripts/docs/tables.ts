import {
  sourceOptions as fileSourceOptions,
  tableOptions as fileTableOptions,
} from '../../lib/connectors/files/source/options.ts';
import { isRecord } from '../../lib/core/json.ts';
import type { OptionSpec } from '../../lib/core/options.ts';
import { querySettings } from '../../lib/engine/query-plan.ts';
import { builtInProviders } from '../../lib/providers/built-in.ts';
import { fileSettings } from '../../lib/yaml/settings.ts';
import { ALL_STEPS } from '../../lib/yaml/steps/read-steps.ts';
import { STATELESS_STEPS } from '../../lib/yaml/steps/stateless.ts';
import { type JsonSchema, type OptionFacts, optionFacts } from './option-facts.ts';

const TYPE_NAMES: Readonly<Record<string, string>> = { string: 'text', array: 'list', object: 'mapping' };

/** Every declaration, by what its marker says after `options:`. */
export async function declarations(): Promise<Map<string, OptionSpec>> {
  const specs = new Map<string, OptionSpec>([
    ['query', querySettings],
    ['pipeline', fileSettings],
    ['files source', fileSourceOptions],
    ['files table', fileTableOptions],
  ]);
  for (const provider of await builtInProviders()) {
    for (const role of ['source', 'sink', 'table'] as const) {
      const spec = provider[role]?.options;
      if (spec) specs.set(`${provider.name} ${role}`, spec);
    }
  }
  for (const [name, { options, nested = {} }] of Object.entries(ALL_STEPS)) {
    specs.set(`${name} step`, options);
    for (const [key, spec] of Object.entries(nested)) specs.set(`${name} ${key}`, spec);
  }
  return specs;
}

export function optionsTable(spec: OptionSpec): string {
  return table(
    ['Option', 'Type', 'Default', 'Description'],
    optionFacts(spec).map((option) => [
      code(option.name) + (option.aliases.length > 0 ? ` (or ${option.aliases.map(code).join(', ')})` : ''),
      typeText(option),
      defaultText(option),
      option.description ?? '',
    ]),
  );
}

export function stepsTable(): string {
  return table(
    ['Step', 'What it does', 'Keeps state', 'Settings'],
    Object.entries(ALL_STEPS).map(([name, { description, options, shorthand, takesTable }]) => {
      const settings = Object.keys(options.shape).map((key) => (key === shorthand ? `**${code(key)}**` : code(key)));
      const all = takesTable ? [code('table'), ...settings] : settings;
      return [code(name), description, name in STATELESS_STEPS ? '' : 'yes', all.join(', ')];
    }),
  );
}

function typeText({ forms, takesSecret, isDuration }: OptionFacts): string {
  if (isDuration) return 'duration';
  const names = [...new Set([...forms.flatMap(formText), ...(takesSecret ? ['secret'] : [])])];
  return names.length > 1 ? `${names.slice(0, -1).join(', ')} or ${names.at(-1)}` : (names[0] ?? 'text or mapping');
}

function formText(form: JsonSchema): string[] {
  if (Array.isArray(form.enum)) return form.enum.map(valueText);
  if ('const' in form) return [valueText(form.const)];
  const name = TYPE_NAMES[String(form.type)] ?? String(form.type);
  return isRecord(form.items) && form.items.enum ? [`${name} of ${formText(form.items).join(', ')}`] : [name];
}

function defaultText({ isRequired, defaultValue }: OptionFacts): string {
  if (isRequired) return 'required';
  return defaultValue === undefined ? '' : valueText(defaultValue);
}

function valueText(value: unknown): string {
  return code(typeof value === 'string' && /^[!-~]([ -~]*[!-~])?$/.test(value) ? value : JSON.stringify(value));
}

function code(text: string): string {
  return text.includes('`') ? `\`\` ${text} \`\`` : `\`${text}\``;
}

function table(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (cells: readonly string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|').replace(/\s*\n\s*/g, ' ')).join(' | ')} |`;
  return [line(header), line(header.map(() => '---')), ...rows.map(line)].join('\n');
}
