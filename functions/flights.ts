import { type Query, readStream, schema, secret, t } from 'millrace';
import { fileSink } from 'millrace/files';
import { type KafkaSinkOptions, kafkaSink, kafkaSource } from 'millrace/kafka';
import { mysqlSink } from 'millrace/mysql';

const Flight = schema({
  date: t.timestamp(),
  delay: t.int(),
  distance: t.int(),
  origin: t.string(),
  destination: t.string(),
});

const SINKS = ['lake', 'db', 'alerts'];

/** Gives an environment variable, and throws when it is not set. */
type Settings = (name: string) => string;

/**
 * The main job: every flight goes to Parquet on S3 and to MySQL, and the late ones to a Kafka topic, each exactly once.
 * flights.yml sets the environment. SINKS, such as `lake,db`, leaves out the sinks that a local run has no server for.
 */
export function flights(delivery: 'pull' | 'push', env: NodeJS.ProcessEnv = process.env): Query {
  const setting: Settings = (name) => env[name] || fail(`The environment variable ${name} is not set.`);
  const chosen = env.SINKS?.split(',') ?? SINKS;
  if (!chosen.every((sink) => SINKS.includes(sink))) fail(`SINKS takes a list of ${SINKS.join(', ')}.`);

  const name = setting('PIPELINE');
  const path = `s3://${setting('LAKE_BUCKET')}/flights-${delivery}`;
  const lake = chosen.includes('lake') && fileSink({ name: 'lake', path, format: 'parquet', partitionBy: ['day'] });
  const db =
    chosen.includes('db') &&
    mysqlSink({ name: 'db', url: secret(setting('MYSQL_URL_SECRET')), table: `flights_${delivery}` });
  const alerts =
    chosen.includes('alerts') &&
    kafkaSink({ name: 'alerts', ...cluster(setting), topic: setting('ALERT_TOPIC'), key: 'origin' });

  const source = kafkaSource({
    subscribe: setting('TOPIC'),
    schema: Flight,
    timestampFormat: 'yyyy/MM/dd HH:mm',
    ...(delivery === 'pull' ? { ...cluster(setting), startingOffsets: 'earliest' } : { delivery }),
  });

  return readStream(source)
    .withColumnRenamed('date', 'departed')
    .withColumn('day', t.date(), 'CAST(departed AS DATE)')
    .writeStream({
      name,
      checkpointLocation: `dynamodb://${setting('CHECKPOINT_TABLE')}`,
      stateLocation: `s3://${setting('STATE_BUCKET')}`,
    })
    .foreachBatch((batch) =>
      Promise.all([
        lake && batch.writeTo(lake),
        db && batch.writeTo(db),
        alerts && batch.where('delay >= 15').writeTo(alerts),
      ]),
    );
}

function cluster(
  setting: Settings,
): Pick<KafkaSinkOptions, 'brokers' | 'tls' | 'saslMechanism' | 'username' | 'password'> {
  const brokers = setting('KAFKA_BROKERS');
  switch (setting('KAFKA_AUTH')) {
    case 'iam':
      return { brokers, saslMechanism: 'AWS_MSK_IAM' };
    case 'scram': {
      const id = setting('KAFKA_SECRET');
      const [username, password] = [secret(`${id}#username`), secret(`${id}#password`)];
      return { brokers, tls: true, saslMechanism: 'SCRAM-SHA-512', username, password };
    }
    case 'tls':
      return { brokers, tls: true };
    case 'plaintext':
      return { brokers };
    default:
      return fail('KAFKA_AUTH takes iam, scram, tls or plaintext.');
  }
}

function fail(message: string): never {
  throw new Error(message);
}
