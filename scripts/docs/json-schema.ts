import type { Provider } from '../../lib/contracts/provider.ts';
import { isRecord } from '../../lib/core/json.ts';
import type { OptionSpec } from '../../lib/core/options.ts';
import { builtInProviders, PROVIDER_ALIASES } from '../../lib/providers/built-in.ts';
import { fileSettings, SECTIONS } from '../../lib/yaml/settings.ts';
import { ALL_STEPS } from '../../lib/yaml/steps/read-steps.ts';
import { STATELESS_STEPS } from '../../lib/yaml/steps/stateless.ts';
import type { StepKind } from '../../lib/yaml/steps/step-kind.ts';
import { type JsonSchema, type OptionFacts, optionFacts } from './option-facts.ts';

const ref = (name: string): JsonSchema => ({ $ref: `#/definitions/${name}` });

/** A JSON Schema for pipeline files. It knows each name in its declared case only, so that completion stays short. */
export async function pipelineJsonSchema(): Promise<JsonSchema> {
  const providers = await builtInProviders();
  const section = (name: keyof typeof SECTIONS, schema: JsonSchema): JsonSchema => ({
    [name]: { description: SECTIONS[name], ...schema },
  });
  const sideSink = { allOf: [ref('sink'), { not: { type: 'object', required: ['steps'] } }] };
  const sections = {
    ...section('source', { allOf: [ref('source')] }),
    ...section('steps', { type: ['array', 'null'], items: stepsSchema(ALL_STEPS) }),
    ...section('sinks', { type: 'object', minProperties: 1, additionalProperties: ref('sink') }),
    ...section('deadLetters', sideSink),
    ...section('lateRows', sideSink),
  };
  const sinkSteps = {
    description: 'Stateless steps for this sink alone.',
    type: ['array', 'null'],
    items: stepsSchema(STATELESS_STEPS),
  };
  return withSharedOptions({
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'Millrace pipeline',
    ...mappingSchema(fileSettings, sections, ['source', 'sinks']),
    definitions: {
      text: { type: ['string', 'number', 'boolean'] },
      boolean: { anyOf: [{ type: 'boolean' }, { enum: ['true', 'false'] }, ref('placeholder')] },
      numberAsText: { type: 'string', pattern: '^-?[\\d.]+$|\\$\\{' },
      placeholder: { type: 'string', pattern: '\\$\\{' },
      source: connectorSchema(providers, 'source', {}),
      sink: connectorSchema(providers, 'sink', { steps: ref('sinkSteps') }),
      table: connectorSchema(providers, 'table', {}),
      sinkSteps,
      ...Object.fromEntries(Object.entries(ALL_STEPS).map(([name, kind]) => [`${name}Step`, stepSchema(kind)])),
    },
  });
}

/** Formats share most of their options. Each that occurs more than once becomes one definition. */
function withSharedOptions(schema: JsonSchema & { readonly definitions: JsonSchema }): JsonSchema {
  const text = JSON.stringify(schema);
  const shared = new Map<string, { readonly name: string; readonly option: JsonSchema }>();
  const result = JSON.parse(text, (key: string, option: unknown) => {
    if (!isRecord(option) || typeof option.description !== 'string') return option;
    const identity = JSON.stringify(option);
    if (text.indexOf(identity) === text.lastIndexOf(identity)) return option;
    const namesakes = [...shared.values()].filter(({ name }) => name.startsWith(`${key}Option`)).length;
    const entry = shared.get(identity) ?? { name: `${key}Option${namesakes || ''}`, option };
    shared.set(identity, entry);
    return ref(entry.name);
  });
  for (const { name, option } of shared.values()) result.definitions[name] = option;
  return result;
}

function connectorSchema(
  providers: readonly Provider[],
  role: 'source' | 'sink' | 'table',
  extra: JsonSchema,
): JsonSchema {
  const known = providers.flatMap(({ name, [role]: factory }) => {
    const aliases = [...PROVIDER_ALIASES].filter(([, target]) => target === name).map(([alias]) => alias);
    return factory?.options ? [{ names: [name, ...aliases], spec: factory.options }] : [];
  });
  const format = {
    description: "A built-in format, or a provider's module.",
    anyOf: [{ enum: known.flatMap(({ names }) => names) }, { type: 'string', pattern: '[./$-]' }],
  };
  return {
    type: 'object',
    required: ['format'],
    properties: { format },
    allOf: known.map(({ names, spec }) => ({
      if: { required: ['format'], properties: { format: { enum: names } } },
      // biome-ignore lint/suspicious/noThenProperty: this is JSON Schema's keyword.
      then: mappingSchema(spec, { format: true, ...extra }, [], role === 'sink' ? 'name' : undefined),
    })),
  };
}

function stepsSchema(kinds: Readonly<Record<string, StepKind<unknown>>>): JsonSchema {
  const named = Object.entries(kinds);
  const needsNothing = named.filter(([, kind]) => optionFacts(kind.options).every((option) => !option.isRequired));
  const mapping = {
    type: 'object',
    minProperties: 1,
    maxProperties: 1,
    additionalProperties: false,
    properties: Object.fromEntries(named.map(([name]) => [name, ref(`${name}Step`)])),
  };
  return needsNothing.length === 0 ? mapping : { anyOf: [mapping, { enum: needsNothing.map(([name]) => name) }] };
}

function stepSchema(kind: StepKind<unknown>): JsonSchema {
  const { description, options, shorthand, isAlwaysShort, takesTable, nested = {} } = kind;
  const facts = optionFacts(options);
  const short = facts.filter(({ name }) => name === shorthand).flatMap(valueForms);
  const mappings = Object.fromEntries(
    Object.entries(nested).map(([name, spec]) => [name, mappingSchema(spec, {}, [])]),
  );
  const long = takesTable
    ? mappingSchema(options, { table: ref('table') }, ['table'])
    : mappingSchema(options, mappings, []);
  const blank = facts.some((option) => option.isRequired) ? [] : [{ type: 'null' }];
  return { description, anyOf: [...short, ...(isAlwaysShort ? [] : [long]), ...blank] };
}

/** `filledIn` names an option that the file's structure supplies. */
function mappingSchema(
  spec: OptionSpec,
  extra: JsonSchema,
  required: readonly string[],
  filledIn?: string,
): JsonSchema {
  const options = optionFacts(spec);
  const properties = options.flatMap((option) => {
    const forms = valueForms(option);
    const schema = { description: option.description, default: option.defaultValue, ...(forms[0] && { anyOf: forms }) };
    return [option.name, ...option.aliases].map((name) => [name, schema]);
  });
  const needed = options.filter(({ name, isRequired }) => isRequired && name !== filledIn);
  const oneOfNames = needed
    .filter(({ aliases }) => aliases.length > 0)
    .map(({ name, aliases }) => ({ anyOf: [name, ...aliases].map((spelling) => ({ required: [spelling] })) }));
  return {
    type: 'object',
    additionalProperties: false,
    required: [...needed.filter(({ aliases }) => aliases.length === 0).map(({ name }) => name), ...required],
    ...(oneOfNames.length > 0 && { allOf: oneOfNames }),
    properties: { ...Object.fromEntries(properties), ...extra, '<<': true },
  };
}

/** Any value may be a placeholder, a list may be one text, and text may look like a number to an editor. */
function valueForms({ forms }: OptionFacts): JsonSchema[] {
  const widened = forms.flatMap((form): JsonSchema[] => {
    if (form.type === 'array') return [{ type: 'array', items: itemSchema(form.items) }, { type: 'string' }];
    if (form.type === 'object') return [{ type: 'object' }];
    if (form.type === 'string' && !form.enum) return [ref('text')];
    if (form.type === 'boolean') return [ref('boolean')];
    if (form.type === 'string') return [form, ref('placeholder')];
    return [form, ref('numberAsText')];
  });
  return [...new Map(widened.map((form) => [JSON.stringify(form), form])).values()];
}

function itemSchema(items: unknown): unknown {
  return isRecord(items) && items.enum ? { anyOf: [items, ref('placeholder')] } : true;
}
