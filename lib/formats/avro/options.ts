import type * as z from 'zod';
import { type ErrorCode, MillraceError } from '../../core/errors.ts';
import { secretOption } from '../../core/options.ts';
import { SchemaRegistry } from './registry.ts';

/** Spread this into the declaration of a connector that reads or writes Confluent's wire format. */
export const registryOptions = {
  schemaRegistryUrl: secretOption.optional().describe("For Avro: a schema registry with Confluent's API."),
  schemaRegistryAuth: secretOption.optional().describe("The registry's `user:password`, best given as a `secret()`."),
  schemaRegistryToken: secretOption.optional().describe('A bearer token for the registry, in place of that.'),
};

export const registryAliases = {
  'schema.registry.url': 'schemaRegistryUrl',
  'basic.auth.user.info': 'schemaRegistryAuth',
  'bearer.auth.token': 'schemaRegistryToken',
} as const;

/** The registry that the options name, if any. Its failures get `code`. */
export function registryFor(
  owner: string,
  options: z.output<z.ZodObject<typeof registryOptions>>,
  code: ErrorCode,
): SchemaRegistry | undefined {
  const { schemaRegistryUrl: url, schemaRegistryAuth: userInfo, schemaRegistryToken: token } = options;
  if ((userInfo && token) || (!url && (userInfo || token))) {
    const problem = 'give at most one of schemaRegistryAuth and schemaRegistryToken, and only with schemaRegistryUrl.';
    throw new MillraceError('INVALID_OPTION', `${owner}: ${problem}`);
  }
  return url ? new SchemaRegistry({ url, userInfo, token }, code) : undefined;
}
