import { devNull } from 'node:os';
import { fileURLToPath } from 'node:url';
import { freePort, HOST, launch, type Server } from './server.ts';

export interface AwsAddress {
  readonly endpoint: string;
}

export const REGION = 'us-east-1';
export const CREDENTIALS = { accessKeyId: 'local-key', secretAccessKey: 'local-secret' };

/** fauxqs. It keeps objects in memory, so a restart empties it. */
export function startS3(): Promise<Server<AwsAddress>> {
  return start('s3');
}

/** dynalite. It keeps tables in memory, so a restart empties it. */
export function startDynamoDb(): Promise<Server<AwsAddress>> {
  return start('dynamodb');
}

function start(kind: string): Promise<Server<AwsAddress>> {
  return launch(kind, async () => {
    const port = await freePort();
    return {
      address: { endpoint: `http://${HOST}:${port}` },
      command: process.execPath,
      args: [fileURLToPath(new URL('aws-server.ts', import.meta.url)), kind, String(port)],
      ready: /^ready$/m,
    };
  });
}

/** Variables that keep every AWS client on loopback, and away from the user's own profile and credentials. */
export async function awsEnvironment(s3?: AwsAddress, dynamodb?: AwsAddress): Promise<Record<string, string>> {
  const nowhere = `http://${HOST}:${await freePort()}`;
  return {
    AWS_ENDPOINT_URL: nowhere,
    AWS_ENDPOINT_URL_S3: s3?.endpoint ?? nowhere,
    AWS_ENDPOINT_URL_DYNAMODB: dynamodb?.endpoint ?? nowhere,
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'false',
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
    AWS_SESSION_TOKEN: '',
    AWS_PROFILE: '',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_REGION: REGION,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
}
