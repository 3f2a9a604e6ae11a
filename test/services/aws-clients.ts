import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import type { S3Client } from '@aws-sdk/client-s3';
import { type AwsAddress, CREDENTIALS, REGION } from './aws.ts';
import { uniqueName } from './names.ts';

export interface TestBucket {
  readonly name: string;
  /** `s3://NAME` */
  readonly url: string;
  readonly client: S3Client;
  put(key: string, body: string | Uint8Array): Promise<void>;
  get(key: string): Promise<Buffer>;
  /** In key order. */
  keys(prefix?: string): Promise<string[]>;
}

export interface TestTable {
  readonly name: string;
  /** `dynamodb://NAME` */
  readonly url: string;
  readonly client: DynamoDBClient;
}

export async function createBucket({ endpoint }: AwsAddress, name = uniqueName()): Promise<TestBucket> {
  const sdk = await import('@aws-sdk/client-s3');
  const client = new sdk.S3Client({ endpoint, region: REGION, credentials: { ...CREDENTIALS }, forcePathStyle: true });
  await client.send(new sdk.CreateBucketCommand({ Bucket: name }));
  return {
    name,
    url: `s3://${name}`,
    client,
    async put(key, body) {
      await client.send(new sdk.PutObjectCommand({ Bucket: name, Key: key, Body: body }));
    },
    async get(key) {
      const { Body } = await client.send(new sdk.GetObjectCommand({ Bucket: name, Key: key }));
      return Buffer.from((await Body?.transformToByteArray()) ?? []);
    },
    async keys(prefix) {
      const keys: string[] = [];
      for await (const page of sdk.paginateListObjectsV2({ client }, { Bucket: name, Prefix: prefix })) {
        keys.push(...(page.Contents ?? []).flatMap(({ Key }) => Key ?? []));
      }
      return keys;
    },
  };
}

export async function createCheckpointTable({ endpoint }: AwsAddress, name = uniqueName()): Promise<TestTable> {
  const sdk = await import('@aws-sdk/client-dynamodb');
  const client = new sdk.DynamoDBClient({ endpoint, region: REGION, credentials: { ...CREDENTIALS } });
  await client.send(
    new sdk.CreateTableCommand({
      TableName: name,
      BillingMode: 'PAY_PER_REQUEST',
      AttributeDefinitions: ['query', 'item'].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
      KeySchema: [
        { AttributeName: 'query', KeyType: 'HASH' },
        { AttributeName: 'item', KeyType: 'RANGE' },
      ],
    }),
  );
  await sdk.waitUntilTableExists({ client, minDelay: 0.02, maxDelay: 0.2, maxWaitTime: 60 }, { TableName: name });
  return { name, url: `dynamodb://${name}`, client };
}
