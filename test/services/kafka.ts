import { randomBytes } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Certificate, makeCertificates } from './certificates.ts';
import { mavenJars } from './maven.ts';
import { freePort, HOST, launch, type Server } from './server.ts';
import { MissingTool, requireTool, run } from './tools.ts';

export interface KafkaAddress {
  /** The PLAINTEXT listener. */
  readonly brokers: string[];
  /** TLS. A client certificate is checked if one is offered. */
  readonly sslBrokers: string[];
  readonly saslPlaintextBrokers: string[];
  readonly saslSslBrokers: string[];
  /** Good for PLAIN, SCRAM-SHA-256 and SCRAM-SHA-512. */
  readonly username: string;
  readonly password: string;
  readonly caFile: string;
  readonly clientCertificate: Certificate;
}

type Properties = Readonly<Record<string, string | number | boolean>>;

const POM = fileURLToPath(new URL('kafka-pom.xml', import.meta.url));
const USERNAME = 'tester';
const PASSWORD = 'local-kafka-password';
const MIN_JAVA_VERSION = 17;
const CLIENT_LISTENERS = ['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'];
const JAVA_FLAGS = ['-Xms128m', '-Xmx768m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-XX:-UsePerfData'];

const ONE_SMALL_NODE: Properties = {
  'process.roles': 'broker,controller',
  'node.id': 1,
  'controller.listener.names': 'CONTROLLER',
  'offsets.topic.replication.factor': 1,
  'offsets.topic.num.partitions': 1,
  'transaction.state.log.replication.factor': 1,
  'transaction.state.log.min.isr': 1,
  'transaction.state.log.num.partitions': 1,
  'transaction.abort.timed.out.transaction.cleanup.interval.ms': 1000,
  'group.initial.rebalance.delay.ms': 0,
  'auto.create.topics.enable': false,
  // Tests produce records with timestamps from years ago.
  'log.retention.ms': -1,
  'log.cleaner.dedupe.buffer.size': 8 * 1024 * 1024,
  'num.network.threads': 2,
  'num.io.threads': 4,
};

/** A one-node Kafka 4 that creates no topic by itself. `overrides` are added to its server.properties. */
export function startKafka(overrides: Properties = {}): Promise<Server<KafkaAddress>> {
  return launch('kafka', async (folder) => {
    const java = await requireJava();
    const [jars, { caFile, server, client }] = await Promise.all([mavenJars('kafka', POM), makeCertificates(folder)]);
    const at = new Map<string, string>();
    for (const name of [...CLIENT_LISTENERS, 'CONTROLLER']) at.set(name, `${HOST}:${await freePort()}`);
    const listeners = (names: readonly string[]): string => names.map((name) => `${name}://${at.get(name)}`).join(',');
    const properties: Properties = {
      ...ONE_SMALL_NODE,
      ...(await securityProperties(folder, caFile, server)),
      'log.dirs': join(folder, 'data'),
      listeners: listeners([...at.keys()]),
      'advertised.listeners': listeners(CLIENT_LISTENERS),
      'listener.security.protocol.map': ['CONTROLLER:PLAINTEXT', ...CLIENT_LISTENERS.map((n) => `${n}:${n}`)].join(','),
      'controller.quorum.voters': `1@${at.get('CONTROLLER')}`,
      ...overrides,
    };
    const file = join(folder, 'server.properties');
    const lines = Object.entries(properties).map(([name, value]) => `${name}=${value}\n`);
    await writeFile(file, lines.join(''));
    const javaArgs = [...JAVA_FLAGS, '-cp', join(jars, '*')];
    await run(java, [...javaArgs, 'kafka.tools.StorageTool', ...formatArguments(file)]);
    const brokersOf = (name: string): string[] => [`${at.get(name)}`];
    return {
      address: {
        brokers: brokersOf('PLAINTEXT'),
        sslBrokers: brokersOf('SSL'),
        saslPlaintextBrokers: brokersOf('SASL_PLAINTEXT'),
        saslSslBrokers: brokersOf('SASL_SSL'),
        username: USERNAME,
        password: PASSWORD,
        caFile,
        clientCertificate: client,
      },
      command: java,
      args: [...javaArgs, 'kafka.Kafka', file],
      ready: /Kafka Server started/,
    };
  });
}

async function requireJava(): Promise<string> {
  const java = requireTool('java', 'default-jre-headless');
  // Java 8, and the stub that macOS has in place of Java, fail on this flag.
  const version = Number(/\d+/.exec(await run(java, ['--version']).catch(() => ''))?.[0]);
  if (version >= MIN_JAVA_VERSION) return java;
  throw new MissingTool(`Kafka needs Java ${MIN_JAVA_VERSION} or later (Debian package: default-jre-headless)`);
}

function formatArguments(propertiesFile: string): string[] {
  const users = [256, 512].map((bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${USERNAME},password=${PASSWORD}]`);
  return ['format', `--cluster-id=${randomBytes(16).toString('base64url')}`, '-c', propertiesFile, ...users];
}

async function securityProperties(folder: string, caFile: string, server: Certificate): Promise<Properties> {
  const keystore = join(folder, 'keystore.pem');
  await writeFile(keystore, [await readFile(server.keyFile), await readFile(server.certFile)]);
  const scram = 'org.apache.kafka.common.security.scram.ScramLoginModule required;';
  const plain = `org.apache.kafka.common.security.plain.PlainLoginModule required user_${USERNAME}="${PASSWORD}";`;
  const logins = ['sasl_plaintext', 'sasl_ssl'].flatMap((listener) => [
    [`listener.name.${listener}.plain.sasl.jaas.config`, plain],
    [`listener.name.${listener}.scram-sha-256.sasl.jaas.config`, scram],
    [`listener.name.${listener}.scram-sha-512.sasl.jaas.config`, scram],
  ]);
  return {
    'ssl.keystore.type': 'PEM',
    'ssl.keystore.location': keystore,
    'ssl.truststore.type': 'PEM',
    'ssl.truststore.location': caFile,
    'ssl.client.auth': 'requested',
    'sasl.enabled.mechanisms': 'PLAIN,SCRAM-SHA-256,SCRAM-SHA-512',
    ...Object.fromEntries(logins),
  };
}
