import { createBucket, createCheckpointTable, type TestBucket } from '../../test/services/aws-clients.ts';
import type { KafkaAddress } from '../../test/services/kafka.ts';
import type { Manifest } from '../../test/services/launcher.ts';
import { createDatabase, type TestDatabase } from '../../test/services/mariadb-client.ts';
import { uniqueName } from '../../test/services/names.ts';
import { createTopics } from './kafka.ts';
import { PARTITIONS } from './records.ts';
import { serveSecrets } from './secrets-server.ts';

const MYSQL_SECRET = 'flights/mysql-url';

/** What serverless.yml makes for one function, and what it expects to exist, on local services. */
export interface Job {
  readonly delivery: 'pull' | 'push';
  /** The function's environment. It leaves out the sinks whose service is missing. */
  readonly env: Readonly<Record<string, string>>;
  readonly input: TestBucket;
  readonly lake: TestBucket;
  readonly database: TestDatabase | undefined;
  readonly kafka: KafkaAddress | undefined;
  readonly topic: string;
  readonly alertTopic: string;
  close(): void;
}

export async function createJob(services: Omit<Manifest, 'missing'>, delivery: Job['delivery']): Promise<Job> {
  const { s3, dynamodb, mariadb, kafka } = services;
  if (!s3 || !dynamodb) throw new Error('A job needs S3 and DynamoDB.');
  const [topic, alertTopic] = [uniqueName('flights'), uniqueName('late-flights')];
  const [input, lake, state, table, database] = await Promise.all([
    createBucket(s3),
    createBucket(s3),
    createBucket(s3),
    createCheckpointTable(dynamodb),
    mariadb && createDatabase(mariadb),
    kafka && createTopics(kafka, { [topic]: PARTITIONS, [alertTopic]: 1 }),
  ]);
  const secrets = await serveSecrets(new Map(database && [[MYSQL_SECRET, database.url]]));
  const env = {
    ...services.env,
    AWS_ENDPOINT_URL_SECRETS_MANAGER: secrets.endpoint,
    PIPELINE: `flights-${delivery}`,
    SINKS: ['lake', database && 'db', kafka && 'alerts'].filter(Boolean).join(','),
    CHECKPOINT_TABLE: table.name,
    STATE_BUCKET: state.name,
    INPUT_BUCKET: input.name,
    LAKE_BUCKET: lake.name,
    MYSQL_URL_SECRET: MYSQL_SECRET,
    KAFKA_BROKERS: kafka?.brokers.join(',') ?? '',
    KAFKA_AUTH: 'plaintext',
    TOPIC: topic,
    ALERT_TOPIC: alertTopic,
  };
  return { delivery, env, input, lake, database, kafka, topic, alertTopic, close: secrets.close };
}
