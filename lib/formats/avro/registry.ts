import { unescape as unescapeUrl } from 'node:querystring';
import * as z from 'zod';
import type { Environment } from '../../contracts/environment.ts';
import type { Deadline } from '../../core/deadline.ts';
import { type ErrorCode, MillraceError, messageOf } from '../../core/errors.ts';
import { conceal } from '../../core/redact.ts';
import type { Secret } from '../../core/secret.ts';
import { printable } from '../../core/value-text.ts';
import { type AvroType, parseAvroSchema } from './schema.ts';

export interface RegistrySettings {
  readonly url: string | Secret;
  readonly userInfo?: string | Secret;
  readonly token?: string | Secret;
}

export type RegistryContext = Environment & { readonly deadline: Deadline };

interface Reply {
  /** The registry, for messages. */
  readonly place: string;
  readonly status: number;
  readonly json: unknown;
}

const REQUEST_TIMEOUT_MS = 10_000;
const RETRY_WAITS_MS = [100, 400];
const MAX_REASON_LENGTH = 500;
const MEDIA_TYPE = 'application/vnd.schemaregistry.v1+json';
const SUBJECT_NOT_FOUND = 40401;
const SCHEMA_NOT_FOUND = 40403;

const storedSchema = z.object({
  schema: z.string(),
  schemaType: z.string().default('AVRO'),
  references: z.array(z.object({ subject: z.string(), version: z.int() })).default([]),
});
const refusal = z.object({ error_code: z.number().optional(), message: z.string().optional() }).catch({});

/** A client of Confluent's schema registry API. */
export class SchemaRegistry {
  readonly #settings: RegistrySettings;
  readonly #code: ErrorCode;

  constructor(settings: RegistrySettings, code: ErrorCode) {
    this.#settings = settings;
    this.#code = code;
  }

  /** The schema with this id, or else why a record that names it cannot be read. An outage throws. */
  async schemaById(id: number, context: RegistryContext): Promise<AvroType | string> {
    const reply = await this.#call(`schemas/ids/${id}`, undefined, context);
    // Any other 404 comes from a wrong URL, which is no fault of the record.
    if (refusal.parse(reply.json).error_code === SCHEMA_NOT_FOUND) return `the schema registry has no schema ${id}`;
    const { schema, schemaType, references } = this.#expect(storedSchema, reply);
    if (schemaType !== 'AVRO') return `schema ${id} is ${printable(schemaType)}, not Avro`;
    const texts = await this.#resolve(references, new Set(), context);
    return parseAvroSchema(schema, `Schema ${id} of ${reply.place}`, texts);
  }

  /** The id of a schema under a subject. With `mayRegister`, a new one is added if the registry finds it compatible. */
  async idOf(subject: string, schema: string, mayRegister: boolean, context: RegistryContext): Promise<number> {
    const path = `subjects/${encodeURIComponent(subject)}${mayRegister ? '/versions' : ''}`;
    const reply = await this.#call(path, { schema }, context);
    const { error_code: errorCode } = refusal.parse(reply.json);
    if (reply.status === 409 || reply.status === 422) {
      const advice = 'Make added columns nullable, keep the record name (avroRecordName), or write to another topic.';
      throw new MillraceError('SINK_MISMATCH', `${describe(reply)} for the subject ${subject}. ${advice}`);
    }
    if (errorCode === SUBJECT_NOT_FOUND || errorCode === SCHEMA_NOT_FOUND) {
      const advice = `Register it, or allow that with autoRegisterSchemas: ${schema}`;
      throw new MillraceError('SINK_MISMATCH', `The subject ${subject} does not have the rows' schema. ${advice}`);
    }
    return this.#expect(z.object({ id: z.int() }), reply).id;
  }

  /** Checks the address and the credentials. */
  async check(context: RegistryContext): Promise<void> {
    this.#expect(z.array(z.string()), await this.#call('subjects?limit=1', undefined, context));
  }

  /** The texts of referenced schemas, each after those that it refers to. */
  async #resolve(
    references: z.output<typeof storedSchema>['references'],
    seen: Set<string>,
    context: RegistryContext,
  ): Promise<string[]> {
    const texts: string[] = [];
    for (const { subject, version } of references) {
      const path = `subjects/${encodeURIComponent(subject)}/versions/${version}?deleted=true`;
      if (seen.has(path)) continue;
      seen.add(path);
      const found = this.#expect(storedSchema, await this.#call(path, undefined, context));
      texts.push(...(await this.#resolve(found.references, seen, context)), found.schema);
    }
    return texts;
  }

  #expect<T>(shape: z.ZodType<T>, reply: Reply): T {
    const result = shape.safeParse(reply.json);
    if (reply.status === 200 && result.success) return result.data;
    const isDenied = reply.status === 401 || reply.status === 403;
    const advice = isDenied ? 'Check schemaRegistryAuth, and its rights.' : 'Check that schemaRegistryUrl is its root.';
    throw new MillraceError(this.#code, `${describe(reply)}. ${advice}`);
  }

  async #call(path: string, body: object | undefined, context: RegistryContext): Promise<Reply> {
    const { root, headers } = await this.#endpoint(context);
    const place = `the schema registry at ${root.origin}`;
    for (let attempt = 0; ; attempt++) {
      context.deadline.throwIfPassed();
      let problem: string;
      try {
        const signal = AbortSignal.timeout(Math.ceil(Math.min(REQUEST_TIMEOUT_MS, context.deadline.remainingMs())));
        const init = { method: body ? 'POST' : 'GET', body: body && JSON.stringify(body), headers, signal };
        const response = await fetch(new URL(path, root), init);
        const reply = { place, status: response.status, json: parseOrNothing(await response.text()) };
        if (reply.status < 500 && reply.status !== 429 && reply.status !== 408) return reply;
        problem = describe(reply);
      } catch (error) {
        problem = `No answer came from ${place} (${messageOf(error instanceof Error ? (error.cause ?? error) : error)})`;
      }
      const waitMs = RETRY_WAITS_MS[attempt];
      if (waitMs === undefined)
        throw new MillraceError(this.#code, `${problem}. Nothing is lost.`, { retryable: true });
      await context.clock.sleep(waitMs, context.deadline.signal);
    }
  }

  async #endpoint(context: RegistryContext): Promise<{ root: URL; headers: Record<string, string> }> {
    const { url, userInfo, token } = this.#settings;
    const text = (await context.reveal(url)).replace(/\/*$/, '/');
    if (!/^https?:\/\/[^,]*$/i.test(text) || !URL.canParse(text)) {
      throw new MillraceError(
        'INVALID_OPTION',
        'schemaRegistryUrl must be one URL that starts with https:// or http://.',
      );
    }
    const root = new URL(text);
    const inUrl = root.username ? unescapeUrl(`${root.username}:${root.password}`) : undefined;
    const basic = userInfo ? await context.reveal(userInfo) : inUrl;
    const bearer = token && (await context.reveal(token));
    // fetch refuses a URL that holds credentials.
    root.username = root.password = '';
    const headers: Record<string, string> = { accept: MEDIA_TYPE, 'content-type': MEDIA_TYPE };
    const credential = bearer || (basic && Buffer.from(basic).toString('base64'));
    if (credential) headers.authorization = `${bearer ? 'Bearer' : 'Basic'} ${credential}`;
    for (const hidden of [credential, basic?.slice(basic.indexOf(':') + 1)]) if (hidden) conceal(hidden);
    return { root, headers };
  }
}

function describe({ place, status, json }: Reply): string {
  const { message } = refusal.parse(json);
  const reason = message === undefined ? '' : ` (${printable(message.slice(0, MAX_REASON_LENGTH))})`;
  return `The answer of ${place} was ${status === 200 ? 'not understood' : `HTTP ${status}`}${reason}`;
}

function parseOrNothing(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
