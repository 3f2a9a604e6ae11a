import * as z from 'zod';
import type { StaticTable } from '../../contracts/static-table.ts';
import type { OptionShape, OptionSpec } from '../../core/options.ts';

type Options = Readonly<Record<string, unknown>>;

/** One kind of item in a `steps` list. Reading, the docs and the editors' schema all come from it. */
export interface StepKind<Built> {
  readonly description: string;
  readonly options: OptionSpec;
  /** The option that a bare value stands for, as in `where: delay > 0`. */
  readonly shorthand?: string;
  /** Set when that option is itself a mapping, so that the step has no longer form. */
  readonly isAlwaysShort?: boolean;
  /** The declarations of the options that are mappings with set names. */
  readonly nested?: Readonly<Record<string, OptionSpec>>;
  /** Set when the step also takes a connector, under the key `table`. */
  readonly takesTable?: boolean;
  /** Gets the options as they were typed, and refuses those that are not valid. */
  build(options: Options, table: StaticTable | undefined): Built;
}

export function declareStep<Shape extends OptionShape, Built>(
  options: OptionSpec<Shape>,
  form: Omit<StepKind<Built>, 'options' | 'build'> & { readonly shorthand?: keyof Shape },
  build: (parsed: z.output<z.ZodObject<Shape>>, given: Options, table: StaticTable | undefined) => Built,
): StepKind<Built> {
  return { ...form, options, build: (given, table) => build(options.parse(given), given, table) };
}

/** Unlike a list of names, one text is not split at its commas: they may be inside a call. */
export const expressionsOption = z.union(
  [z.array(z.string().min(1)).min(1), z.string().transform((text) => [text])],
  'Give a list of columns or expressions. Put one that holds a comma or a colon in quotes',
);

/** The options that `spec` declares, out of a larger set. */
export function optionsOf(spec: OptionSpec, options: Options): Options {
  return Object.fromEntries(Object.entries(options).filter(([name]) => spec.canonicalName(name) !== undefined));
}
