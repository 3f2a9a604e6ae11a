import { EventEmitter } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { GetItemCommand } from '@aws-sdk/client-dynamodb';
import { bundle } from '../../lib/bundle/bundle.ts';
import { settleAll } from '../../lib/core/settle.ts';
import { awsEnvironment, startDynamoDb, startS3 } from '../../test/services/aws.ts';
import { createBucket, createCheckpointTable, type TestBucket } from '../../test/services/aws-clients.ts';
import { type KafkaAddress, startKafka } from '../../test/services/kafka.ts';
import { createTopic } from '../../test/services/kafka-client.ts';
import { startMariaDb } from '../../test/services/mariadb.ts';
import { createDatabase, type TestDatabase } from '../../test/services/mariadb-client.ts';
import { freePort, HOST } from '../../test/services/server.ts';
import { Sandbox } from '../demo/sandbox.ts';
import { PARTITIONS, type Size, WORKERS } from './plan.ts';
import { Proxies, recogniseDynamoDb, recogniseKafka, recogniseMysql, recogniseS3 } from './proxy.ts';

const MAX_LATE_MS = 1500;

/** Private servers behind relays, and the bundled function. All of it ends with the process. */
export interface Rig {
  readonly folder: string;
  readonly kafka: KafkaAddress;
  readonly database: TestDatabase;
  readonly bucket: TestBucket;
  readonly proxies: Proxies;
  /** Emits a lane's name whenever a worker writes its lease. */
  readonly leases: EventEmitter;
  /** Every process that has run the function. */
  readonly sandboxes: readonly Sandbox[];
  startSandbox(): Sandbox;
  /** Ends the server with SIGKILL, and starts it on the same data. */
  restart(server: 'broker' | 'database'): Promise<void>;
  /** The token of the attempt that has begun a batch on the lane, and has neither committed it nor given up. */
  leaseToken(lane: string): Promise<string | undefined>;
}

export async function startRig(size: Size, chance: () => number): Promise<Rig> {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-chaos-'));
  const sandboxes: Sandbox[] = [];
  process.on('exit', () => {
    for (const sandbox of sandboxes) void sandbox.kill();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  });
  const ports = { kafka: await freePort(), mysql: await freePort(), s3: await freePort(), dynamodb: await freePort() };
  const entry = fileURLToPath(new URL('handler.ts', import.meta.url));
  const [broker, mariadb, s3, dynamodb, code] = await Promise.all([
    // A broker that was killed can come back only once its last session has run out.
    startKafka({ 'advertised.listeners': `PLAINTEXT://${HOST}:${ports.kafka}`, 'broker.session.timeout.ms': 6000 }),
    startMariaDb(),
    startS3(),
    startDynamoDb(),
    bundle({ entry, folder: join(folder, 'bundle'), architecture: 'host', zip: false, tell: console.log }),
  ]);

  const proxies = new Proxies(() => chance() * MAX_LATE_MS);
  const leases = new EventEmitter();
  const portOf = (address: unknown): number => Number(String(address).split(':').at(-1));
  await proxies.relay(ports.kafka, portOf(broker.address.brokers[0]), recogniseKafka);
  await proxies.relay(ports.mysql, mariadb.address.port, recogniseMysql);
  await proxies.relay(ports.s3, portOf(s3.address.endpoint), recogniseS3);
  const recognise = recogniseDynamoDb((lane) => leases.emit(lane));
  await proxies.relay(ports.dynamodb, portOf(dynamodb.address.endpoint), recognise);

  const [database, bucket, table] = await Promise.all([
    createDatabase(mariadb.address),
    createBucket(s3.address),
    createCheckpointTable(dynamodb.address),
    settleAll(['input', 'output'].map((name) => createTopic(broker.address, { name, partitions: PARTITIONS }))),
  ]);
  const settings = {
    brokers: `${HOST}:${ports.kafka}`,
    url: database.url.replace(`:${mariadb.address.port}/`, `:${ports.mysql}/`),
    bucket: bucket.name,
    table: table.name,
    shards: WORKERS,
    batchRecords: size.batchRecords,
  };
  const relayed = (port: number): { endpoint: string } => ({ endpoint: `http://${HOST}:${port}` });
  const env = {
    ...(await awsEnvironment(relayed(ports.s3), relayed(ports.dynamodb))),
    CHAOS_SETTINGS: JSON.stringify(settings),
    TMPDIR: folder,
  };
  return {
    ...{ folder, kafka: broker.address, database, bucket, proxies, leases, sandboxes },
    startSandbox() {
      const sandbox = new Sandbox(code, env);
      sandboxes.push(sandbox);
      return sandbox;
    },
    restart: (server) => (server === 'broker' ? broker : mariadb).restart(),
    async leaseToken(lane) {
      const Key = { query: { S: 'chaos' }, item: { S: `lane:${lane}` } };
      const { Item } = await table.client.send(
        new GetItemCommand({ TableName: table.name, Key, ConsistentRead: true }),
      );
      return JSON.parse(Item?.value?.S ?? '{}').lease?.token;
    },
  };
}
