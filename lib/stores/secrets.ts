import { MillraceError } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { once } from '../core/settle.ts';
import { type AwsCall, awsFailure, clientSettings } from './aws.ts';

const SSM_PREFIX = 'ssm:';
const SILENCE_MS = 5000;

type Fetch = (name: string) => Promise<string | undefined>;

const secretsManager = once(async (): Promise<Fetch> => {
  const { GetSecretValueCommand, SecretsManagerClient } = await import('@aws-sdk/client-secrets-manager');
  const client = new SecretsManagerClient(clientSettings(SILENCE_MS));
  return async (name) => {
    const { SecretString, SecretBinary } = await client.send(new GetSecretValueCommand({ SecretId: name }));
    return SecretString ?? (SecretBinary && new TextDecoder('utf-8', { fatal: true }).decode(SecretBinary));
  };
});

const parameterStore = once(async (): Promise<Fetch> => {
  const { GetParameterCommand, SSMClient } = await import('@aws-sdk/client-ssm');
  const client = new SSMClient(clientSettings(SILENCE_MS));
  return async (name) =>
    (await client.send(new GetParameterCommand({ Name: name, WithDecryption: true }))).Parameter?.Value;
});

const CREATE_IT = 'Create it in this account and Region, or correct its name.';
const ADVICE: AwsCall['advice'] = {
  ResourceNotFoundException: CREATE_IT,
  ParameterNotFound: CREATE_IT,
  DecryptionFailure: 'Allow kms:Decrypt on its key.',
  TypeError: 'Store it as text.',
};

/** Fetches `NAME` or an ARN from Secrets Manager, or `ssm:/NAME` from SSM. `#field` takes one field of its JSON. */
export async function fetchSecret(id: string): Promise<string> {
  const fieldAt = id.indexOf('#');
  if (fieldAt < 0) return fetchText(id);
  const name = id.slice(0, fieldAt);
  return fieldOf(await fetchText(name), id.slice(fieldAt + 1), name);
}

async function fetchText(id: string): Promise<string> {
  const inSsm = id.startsWith(SSM_PREFIX);
  try {
    const fetch = await (inSsm ? parameterStore() : secretsManager());
    const text = await fetch(inSsm ? id.slice(SSM_PREFIX.length) : id);
    if (text !== undefined) return text;
    throw new MillraceError('SECRET_UNAVAILABLE', `The secret ${id} has no value. Store one.`);
  } catch (error) {
    const permission = inSsm ? 'ssm:GetParameter' : 'secretsmanager:GetSecretValue';
    throw awsFailure('SECRET_UNAVAILABLE', { attempt: `read the secret ${id}`, permission, advice: ADVICE }, error);
  }
}

function fieldOf(text: string, field: string, id: string): string {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch {
    // The parser's message quotes the text, so it goes no further.
  }
  if (!isRecord(parsed)) {
    throw new MillraceError('SECRET_UNAVAILABLE', `The secret ${id} is not a JSON object. Leave out #${field}.`);
  }
  const value = Object.hasOwn(parsed, field) ? parsed[field] : null;
  if (value === null) {
    throw new MillraceError(
      'SECRET_UNAVAILABLE',
      `The secret ${id} has no value in a field "${field}". Add one, or correct the name after the #.`,
    );
  }
  return typeof value === 'string' ? value : JSON.stringify(value);
}
