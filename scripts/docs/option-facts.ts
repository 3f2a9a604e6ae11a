import * as z from 'zod';
import { isRecord } from '../../lib/core/json.ts';
import { durationOption, type OptionSpec } from '../../lib/core/options.ts';
import { Secret } from '../../lib/core/secret.ts';

export type JsonSchema = Record<string, unknown>;

/** What a declaration says of one option. */
export interface OptionFacts {
  readonly name: string;
  readonly aliases: readonly string[];
  readonly description: string | undefined;
  readonly isRequired: boolean;
  /** As a user would type it. */
  readonly defaultValue: unknown;
  /** Each form that its value can take in a file. Empty when the declaration does not say. */
  readonly forms: readonly JsonSchema[];
  readonly takesSecret: boolean;
  readonly isDuration: boolean;
}

export function optionFacts(spec: OptionSpec): OptionFacts[] {
  const aliases = Object.entries(spec.notes.aliases ?? {});
  return Object.entries(spec.shape).map(([name, type]) => {
    const json = z.toJSONSchema(type, { io: 'input', unrepresentable: 'any', target: 'draft-7' });
    const isFilled = type instanceof z.ZodDefault || type instanceof z.ZodPrefault;
    const forms = formsOf(json);
    const unit = (text: string): unknown => type.safeParse(text).data;
    return {
      name,
      aliases: aliases.filter(([, target]) => target === name).map(([alias]) => alias),
      description: type.description ?? json.description,
      isRequired: !type.safeParse(undefined).success,
      defaultValue: isFilled ? type.def.defaultValue : undefined,
      forms,
      takesSecret: forms.length > 0 && type.safeParse(new Secret('id')).success,
      isDuration: unit('2 hours') === durationOption.parse('2 hours'),
    };
  });
}

/** A form with no JSON, such as a Secret or a Schema, comes out empty, and is left out. */
function formsOf(json: JsonSchema): JsonSchema[] {
  const { $schema, description, default: _, readOnly, anyOf, ...form } = json;
  if (Array.isArray(anyOf)) return anyOf.filter(isRecord).flatMap(formsOf);
  if (Array.isArray(form.type)) return form.type.map((type) => ({ ...form, type }));
  if (form.maximum === Number.MAX_SAFE_INTEGER) delete form.maximum;
  if (form.minimum === Number.MIN_SAFE_INTEGER) delete form.minimum;
  return Object.keys(form).length > 0 ? [form] : [];
}
