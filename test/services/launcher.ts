import { type AwsAddress, awsEnvironment, startDynamoDb, startS3 } from './aws.ts';
import { type KafkaAddress, startKafka } from './kafka.ts';
import { type MariaDbAddress, startMariaDb } from './mariadb.ts';
import { type RedisAddress, startRedis } from './redis.ts';
import type { Server } from './server.ts';
import { MissingTool } from './tools.ts';

export interface Addresses {
  readonly s3: AwsAddress;
  readonly dynamodb: AwsAddress;
  readonly mariadb: MariaDbAddress;
  readonly kafka: KafkaAddress;
  readonly redis: RedisAddress;
}

export type ServiceName = keyof Addresses;

/** What the file named by MILLRACE_TEST_SERVICES holds. */
export interface Manifest extends Partial<Addresses> {
  /** To be put in the environment of whatever uses AWS clients. */
  readonly env: Readonly<Record<string, string>>;
  /** Why each service that could not be started is absent. */
  readonly missing: Partial<Record<ServiceName, string>>;
}

export interface ServiceSet {
  readonly manifest: Manifest;
  readonly servers: { readonly [Name in ServiceName]?: Server<Addresses[Name]> };
  stop(): Promise<void>;
}

export const SERVICE_NAMES: readonly ServiceName[] = ['s3', 'dynamodb', 'mariadb', 'kafka', 'redis'];

/** Starts services side by side. One whose program is not installed is listed as missing; other failures throw. */
export async function startServices(names: readonly ServiceName[] = SERVICE_NAMES): Promise<ServiceSet> {
  const missing: Manifest['missing'] = {};
  const failures: unknown[] = [];
  const attempt = async <T>(name: ServiceName, start: () => Promise<T>): Promise<T | undefined> => {
    try {
      return names.includes(name) ? await start() : undefined;
    } catch (error) {
      if (error instanceof MissingTool) missing[name] = error.message;
      else failures.push(error);
      return undefined;
    }
  };
  const [s3, dynamodb, mariadb, kafka, redis] = await Promise.all([
    attempt('s3', startS3),
    attempt('dynamodb', startDynamoDb),
    attempt('mariadb', startMariaDb),
    attempt('kafka', startKafka),
    attempt('redis', startRedis),
  ]);
  const servers = { s3, dynamodb, mariadb, kafka, redis };
  const stop = async (): Promise<void> => {
    await Promise.all(Object.values(servers).map((server) => server?.stop()));
  };
  if (failures.length > 0) {
    await stop();
    throw failures[0];
  }
  const addresses = Object.fromEntries(Object.entries(servers).map(([name, server]) => [name, server?.address]));
  const env = await awsEnvironment(s3?.address, dynamodb?.address);
  return { manifest: { ...addresses, env, missing }, servers, stop };
}
