import type { Step } from '../../contracts/step.ts';
import { suggest } from '../../core/suggest.ts';
import type { PlanStep } from '../../operators/transform.ts';
import { type ConnectorContext, readTable } from '../connectors.ts';
import { withOptions } from '../read-options.ts';
import { type Entry, invalidAt, isBlank, itemsOf, pick, type YamlNode } from '../tree.ts';
import { STATEFUL_STEPS } from './stateful.ts';
import { STATELESS_STEPS } from './stateless.ts';
import type { StepKind } from './step-kind.ts';

export const ALL_STEPS: Readonly<Record<string, StepKind<PlanStep>>> = { ...STATELESS_STEPS, ...STATEFUL_STEPS };

const CALLBACK_STEPS = ['map', 'flatmap', 'mapbatch', 'flatmapgroupswithstate', 'foreachbatch'];

export function readPipelineSteps(entry: Entry | undefined, context: ConnectorContext): Promise<PlanStep[]> {
  return readSteps(entry, ALL_STEPS, context);
}

export function readSinkSteps(entry: Entry | undefined, context: ConnectorContext): Promise<Step[]> {
  return readSteps(entry, STATELESS_STEPS, context);
}

async function readSteps<Built extends PlanStep>(
  list: Entry | undefined,
  kinds: Readonly<Record<string, StepKind<Built>>>,
  context: ConnectorContext,
): Promise<Built[]> {
  const steps: Built[] = [];
  for (const item of list ? itemsOf(list.value, '"steps"') : []) {
    const entry = stepEntry(item);
    steps.push(placed(await readStep(entry, kindOf(entry, kinds), context), entry.place));
  }
  return steps;
}

/** Columns are known only when the query starts. A step that does not fit them then says where it is in the file. */
function placed<Built extends PlanStep>(step: Built, place: string): Built {
  const withPlace =
    <Args extends unknown[], Result>(bind: (...args: Args) => Promise<Result>) =>
    (...args: Args): Promise<Result> =>
      bind(...args).catch((error: unknown) => {
        // In place, since the caller tells errors apart by their class.
        if (error instanceof Error) error.message = `${place}: ${error.message}`;
        throw error;
      });
  const plain: PlanStep = step;
  if ('bind' in plain) return { ...step, bind: withPlace(plain.bind.bind(plain)) };
  return 'bindState' in plain ? { ...step, bindState: withPlace(plain.bindState.bind(plain)) } : step;
}

function stepEntry(item: YamlNode): Entry {
  const { place } = item;
  if (item.kind === 'text' && /^\w+$/.test(item.text)) {
    return { key: item.text, place, value: { kind: 'text', place, text: '', isQuoted: false } };
  }
  const [entry, second] = item.kind === 'mapping' ? item.entries : [];
  if (!entry) throw invalidAt(place, 'a step is a name and its settings, such as "- where: delay > 0".');
  if (!second) return entry;
  throw invalidAt(
    second.place,
    `"${second.key}" is beside "${entry.key}". Put "- " in front of it if it is a step, or indent it if it is a setting.`,
  );
}

function kindOf<Built>({ key, place }: Entry, kinds: Readonly<Record<string, StepKind<Built>>>): StepKind<Built> {
  const isNamed = (name: string): boolean => name.toLowerCase() === key.toLowerCase();
  const [, kind] = Object.entries(kinds).find(([name]) => isNamed(name)) ?? [];
  if (kind) return kind;
  if (Object.keys(ALL_STEPS).some(isNamed)) {
    throw invalidAt(place, `"${key}" keeps state, which a sink's own steps cannot. Move it to the pipeline's steps.`);
  }
  if (CALLBACK_STEPS.some(isNamed)) {
    throw invalidAt(place, `"${key}" takes a callback. Use select or sql, or write the pipeline as a module.`);
  }
  throw invalidAt(place, `unknown step "${key}". ${suggest(key, Object.keys(kinds))}`);
}

async function readStep<Built>(entry: Entry, kind: StepKind<Built>, context: ConnectorContext): Promise<Built> {
  const { picked, rest } = pick(settingsOf(entry, kind), ...(kind.takesTable ? (['table'] as const) : []));
  const table = picked.table && (await readTable(picked.table, context));
  const mapping = { entries: rest, place: entry.place };
  return withOptions(mapping, kind.options, context, (options) => kind.build(options, table));
}

function settingsOf({ key, place, value }: Entry, kind: StepKind<unknown>): readonly Entry[] {
  if (isBlank(value)) return [];
  if (value.kind === 'mapping' && !kind.isAlwaysShort) return value.entries;
  if (kind.shorthand) return [{ key: kind.shorthand, place: value.place, value }];
  throw invalidAt(place, `"${key}" takes a mapping with ${Object.keys(kind.options.shape).join(', ')}.`);
}
