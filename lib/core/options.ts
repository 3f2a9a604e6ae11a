import * as z from 'zod';
import { schema } from './column-type.ts';
import { parseDuration } from './duration.ts';
import { MillraceError, messageOf } from './errors.ts';
import { isRecord } from './json.ts';
import { type AnySchema, Schema } from './schema.ts';
import { Secret } from './secret.ts';
import { suggest } from './suggest.ts';

export type OptionShape = Readonly<Record<string, z.ZodType>>;

export interface OptionNotes<Name extends string = string> {
  /** Other names for an option, as `{ 'kafka.bootstrap.servers': 'brokers' }`. */
  readonly aliases?: Readonly<Record<string, Name>>;
  /** Options that users know from elsewhere and that are not supported, each with what to do instead. */
  readonly refused?: Readonly<Record<string, string>>;
  /** Options that hold a path. In a YAML file, a relative one starts at that file. */
  readonly paths?: readonly Name[];
}

/** The one declaration of a set of options. Parsing, the docs' tables and the YAML schema all come from it. */
export interface OptionSpec<Shape extends OptionShape = OptionShape> {
  /** Names the options' owner in errors, such as `mysql sink`. */
  readonly owner: string;
  readonly shape: Shape;
  readonly notes: OptionNotes;
  /** The declared name of an option that was typed in any case, or by an alias. */
  canonicalName(typed: string): string | undefined;
  /** Names ignore case, and text stands for a number, a boolean or a list. An unknown name is an error. */
  parse(options: unknown): z.output<z.ZodObject<Shape>>;
}

/** What a user may pass for a declaration. */
export type OptionsIn<Spec> = Spec extends OptionSpec<infer Shape> ? z.input<z.ZodObject<Shape>> : never;
/** What `parse` makes of it. */
export type OptionsOut<Spec> = Spec extends OptionSpec<infer Shape> ? z.output<z.ZodObject<Shape>> : never;

/** Declares options as zod types. End each with `.describe()`: that text is its documentation. */
export function declareOptions<Shape extends OptionShape>(
  owner: string,
  shape: Shape,
  notes: OptionNotes<keyof Shape & string> = {},
): OptionSpec<Shape> {
  const spellings = [
    ...Object.keys(shape).map((name) => [name, name] as const),
    ...Object.entries(notes.aliases ?? {}),
  ];
  const names = new Map(spellings.map(([typed, name]) => [typed.toLowerCase(), name]));
  const canonicalName = (typed: string): string | undefined => names.get(typed.toLowerCase());
  const invalid = (problem: string): MillraceError => new MillraceError('INVALID_OPTION', `${owner}: ${problem}`);

  function unknownOption(typed: string): MillraceError {
    const refusal = Object.entries(notes.refused ?? {}).find(([name]) => name.toLowerCase() === typed.toLowerCase());
    if (refusal) return invalid(`the option "${typed}" is not supported. ${refusal[1]}`);
    return invalid(
      `unknown option "${typed}". ${suggest(
        typed,
        spellings.map(([name]) => name),
      )}`,
    );
  }

  function parse(options: unknown): z.output<z.ZodObject<Shape>> {
    if (!isRecord(options)) throw invalid('its options must be an object of names and values.');
    const given: Record<string, unknown> = {};
    for (const [typed, value] of Object.entries(options)) {
      if (value === undefined) continue;
      const name = canonicalName(typed);
      if (name === undefined) throw unknownOption(typed);
      if (Object.hasOwn(given, name))
        throw invalid(`the option "${name}" is given twice, once as "${typed}". Keep one.`);
      given[name] = coerce(shape[name], value);
    }
    const result = z.object(shape).safeParse(given);
    if (result.success) return result.data;
    const problems = result.error.issues.map(({ path, message }) => {
      const name = String(path[0]);
      return Object.hasOwn(given, name)
        ? `the option "${path.join('.')}" is not valid. ${message.replace(/\.?$/, '.')}`
        : `the option "${name}" is required. ${shape[name]?.description ?? ''}`.trim();
    });
    throw invalid(problems.join(' Also, '));
  }

  return { owner, shape, notes, canonicalName, parse };
}

/** Spark's options are all text, and so is whatever comes from the environment. */
function coerce(type: unknown, value: unknown): unknown {
  if (type instanceof z.ZodOptional || type instanceof z.ZodDefault || type instanceof z.ZodPrefault) {
    return coerce(type.unwrap(), value);
  }
  if (type instanceof z.ZodPipe) return coerce(type.in, value);
  if (typeof value !== 'string') return value;
  const word = value.trim().toLowerCase();
  if (type instanceof z.ZodBoolean && (word === 'true' || word === 'false')) return word === 'true';
  if (type instanceof z.ZodNumber && /^-?\d+(\.\d+)?$/.test(word)) return Number(word);
  if (type instanceof z.ZodEnum) return type.options.find((option) => String(option).toLowerCase() === word) ?? value;
  if (type instanceof z.ZodArray)
    return word === '' ? [] : value.split(',').map((item) => coerce(type.element, item.trim()));
  return value;
}

/** Wraps a parser that throws as a zod transform, so that its message is reported under the option's name. */
export function parsedBy<In, Out>(parser: (input: In) => Out): (input: In, context: z.RefinementCtx) => Out {
  return (input, context) => {
    try {
      return parser(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  };
}

/** Text such as `10 seconds`, parsed to milliseconds. Give it a default with `.prefault('10 seconds')`. */
export const durationOption = z
  .string('Write a number and a unit, such as "10 seconds"')
  .transform(parsedBy(parseDuration))
  .refine((durationMs) => durationMs >= 0, 'A duration cannot be negative');

/** Text, or a `secret()` that stands for it. Read it with `context.reveal`. */
export const secretOption = z.union(
  [z.string(), z.instanceof(Secret)],
  'Give text or a secret(); put a number in quotes',
);

/** A `schema()`, or its DDL. */
export const schemaOption = z
  .union(
    [z.string(), z.custom<AnySchema>((value) => value instanceof Schema)],
    'Give DDL such as "id BIGINT, name STRING"',
  )
  .transform(parsedBy((given): AnySchema => (typeof given === 'string' ? schema(given) : given)));

/** The name of a query or a sink. It becomes part of keys, paths and Kafka ids, so it is plain and short. */
export const nameOption = z
  .string()
  .regex(/^[A-Za-z0-9][\w.-]{0,63}$/, 'Use 1 to 64 letters, digits, "_", "." or "-", starting with a letter or digit');
