import { inspect } from 'node:util';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { GetParameterCommand, SSMClient } from '@aws-sdk/client-ssm';
import { mockClient } from 'aws-sdk-client-mock';
import { expect, test } from 'vitest';
import { fetchSecret } from '../../lib/stores/secrets.ts';
import { failure } from './helpers.ts';

const JSON_TEXT = '{"password":"hunter22","port":3306}';
const secrets = mockClient(SecretsManagerClient);
secrets.on(GetSecretValueCommand, { SecretId: 'db' }).resolves({ SecretString: JSON_TEXT });
secrets.on(GetSecretValueCommand, { SecretId: 'binary' }).resolves({ SecretBinary: Buffer.from('hunter22') });
for (const name of ['ResourceNotFoundException', 'AccessDeniedException', 'ThrottlingException']) {
  secrets.on(GetSecretValueCommand, { SecretId: name }).rejects({ name, $metadata: { httpStatusCode: 400 } });
}
mockClient(SSMClient)
  .on(GetParameterCommand, { Name: '/shop/db', WithDecryption: true })
  .resolves({ Parameter: { Value: JSON_TEXT } });

test.each([
  ['db', JSON_TEXT],
  ['db#port', '3306'],
  ['binary', 'hunter22'],
  ['ssm:/shop/db#password', 'hunter22'],
])('fetches %s', async (id, expected) => {
  expect(await fetchSecret(id)).toBe(expected);
});

test.each([
  ['db#toString', false, /db has no value in a field "toString"/],
  ['binary#password', false, /binary is not a JSON object/],
  ['ResourceNotFoundException', false, /Create it/],
  ['AccessDeniedException', false, /Allow secretsmanager:GetSecretValue/],
  ['ThrottlingException', true, /Try again/],
])('explains why %s is unavailable, without showing a value', async (id, retryable, pattern) => {
  const error = await fetchSecret(id).catch((thrown) => thrown);
  expect(error).toMatchObject(failure('SECRET_UNAVAILABLE', retryable, pattern));
  expect(inspect(error)).not.toContain('hunter22');
});
