import { readFile } from 'node:fs/promises';
import * as z from 'zod';
import type { Environment } from '../../contracts/environment.ts';
import { MillraceError, messageOf } from '../../core/errors.ts';
import { durationOption, parsedBy, secretOption } from '../../core/options.ts';
import { conceal } from '../../core/redact.ts';
import type { Secret } from '../../core/secret.ts';
import { Cluster } from './client/cluster.ts';
import type { Address } from './client/read-requests.ts';
import type { ConnectionSettings, Login } from './client/settings.ts';

const DEFAULT_PORT = 9092;

/** A duration, or a bare number of milliseconds as in Kafka's own settings. */
export const timeoutOption = z
  .union([z.string(), z.number()])
  .transform((given) => (/^\d+$/.test(String(given)) ? `${given} ms` : String(given)))
  .pipe(durationOption)
  .refine((durationMs) => durationMs > 0 && durationMs < 2 ** 31, 'Give a time above zero and under 24 days');

export const TOPIC_NAME = /^(?!\.\.?$)[\w.-]{1,249}$/;
export const topicOption = z.string().regex(TOPIC_NAME, 'A topic has 1 to 249 letters, digits, "_", "." or "-"');

export const connectionOptions = {
  brokers: z
    .union([z.string(), z.array(z.string()).readonly()])
    .transform(parsedBy(parseBrokers))
    .optional()
    .describe('Bootstrap brokers as `host:port`, in a list or with commas between.'),
  tls: z.boolean().optional().describe('Connects with TLS. Default: only with `tlsCa`, `tlsCert` or `AWS_MSK_IAM`.'),
  tlsCa: secretOption.optional().describe("The authorities to trust instead of Node's: PEM text or a file's path."),
  tlsCert: secretOption.optional().describe("A client certificate for mutual TLS: PEM text or a file's path."),
  tlsKey: secretOption.optional().describe("That certificate's private key, unencrypted: PEM text or a file's path."),
  saslMechanism: z
    .enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'AWS_MSK_IAM'])
    .optional()
    .describe("How to log in. `AWS_MSK_IAM` uses the function's role; the others need `username` and `password`."),
  username: secretOption.optional().describe('The SASL user.'),
  password: secretOption.optional().describe('The SASL password, best given as a `secret()`.'),
  region: z
    .string()
    .optional()
    .describe("For `AWS_MSK_IAM`. Default: the region in the brokers' names, or `AWS_REGION`."),
  securityProtocol: z
    .enum(['PLAINTEXT', 'SSL', 'SASL_PLAINTEXT', 'SASL_SSL'])
    .optional()
    .describe("Kafka's way to say whether to use TLS and SASL."),
  jaasConfig: secretOption.optional().describe("Kafka's way to give `username` and `password`: a JAAS login line."),
  clientId: z
    .string()
    .min(1)
    .max(255)
    .default('millrace')
    .describe("Names this client in the brokers' logs and quotas."),
  connectionTimeout: timeoutOption.prefault('10 seconds').describe('How long connecting, and logging in, may take.'),
  requestTimeout: timeoutOption
    .prefault('30 seconds')
    .describe('How long to wait for an answer, and to repeat a request while leaders change.'),
};

export const CONNECTION_ALIASES = {
  'kafka.bootstrap.servers': 'brokers',
  'kafka.security.protocol': 'securityProtocol',
  'kafka.sasl.mechanism': 'saslMechanism',
  'kafka.sasl.jaas.config': 'jaasConfig',
  'kafka.ssl.truststore.certificates': 'tlsCa',
  'kafka.ssl.keystore.certificate.chain': 'tlsCert',
  'kafka.ssl.keystore.key': 'tlsKey',
  'kafka.client.id': 'clientId',
  'kafka.request.timeout.ms': 'requestTimeout',
  'kafka.socket.connection.setup.timeout.ms': 'connectionTimeout',
} as const;

const USE_PEM = "Java's key stores are not read. Give PEM as tlsCa, tlsCert and tlsKey, and leave this out.";

export const CONNECTION_REFUSALS = {
  ...Object.fromEntries(
    ['truststore', 'keystore'].flatMap((store) =>
      ['location', 'password', 'type'].map((part) => [`kafka.ssl.${store}.${part}`, USE_PEM]),
    ),
  ),
  'kafka.ssl.endpoint.identification.algorithm': "A broker's name is always checked against its certificate.",
  'kafka.sasl.client.callback.handler.class': 'Leave it out: the mechanism AWS_MSK_IAM needs no class.',
};

export type ConnectionOptions = z.output<z.ZodObject<typeof connectionOptions>>;

/** Checks how the options fit together, and gives a way to the cluster. Nothing connects until it is used. */
export function clusterOpener(owner: string, options: ConnectionOptions): (environment: Environment) => Cluster {
  const problem = conflictIn(options);
  if (problem) throw new MillraceError('INVALID_OPTION', `${owner}: ${problem}`);
  for (const text of [options.password, options.jaasConfig]) if (typeof text === 'string') conceal(text);
  return (environment) => new Cluster(() => settingsOf(owner, options, environment), options.requestTimeout);
}

function usesTls({ tls, securityProtocol, tlsCa, tlsCert, saslMechanism }: ConnectionOptions): boolean {
  return tls ?? securityProtocol?.endsWith('SSL') ?? Boolean(tlsCa || tlsCert || saslMechanism === 'AWS_MSK_IAM');
}

function conflictIn(options: ConnectionOptions): string | undefined {
  const { securityProtocol: protocol, saslMechanism: mechanism, username, password, jaasConfig } = options;
  const isIam = mechanism === 'AWS_MSK_IAM';
  if (protocol && protocol.endsWith('SSL') !== usesTls(options)) return 'tls and securityProtocol disagree. Keep one.';
  if (protocol && protocol.startsWith('SASL') !== (mechanism !== undefined)) {
    return 'give saslMechanism with the securityProtocol SASL_SSL or SASL_PLAINTEXT, and only with those.';
  }
  if (!usesTls(options) && (options.tlsCa || options.tlsCert || isIam)) {
    return 'tlsCa, tlsCert and AWS_MSK_IAM need TLS, which is switched off.';
  }
  if (!options.tlsCert !== !options.tlsKey) return 'give tlsCert and tlsKey together.';
  if (options.region && !isIam) return 'region is only for the saslMechanism AWS_MSK_IAM.';
  if (!mechanism) return username || password || jaasConfig ? 'credentials need a saslMechanism.' : undefined;
  if (isIam)
    return username || password ? "AWS_MSK_IAM uses the function's role, not a username or password." : undefined;
  const isComplete = jaasConfig ? !username && !password : username && password;
  return isComplete ? undefined : `${mechanism} needs username and password, or else jaasConfig.`;
}

async function settingsOf(
  owner: string,
  options: ConnectionOptions,
  environment: Environment,
): Promise<ConnectionSettings> {
  const invalid = (problem: string): MillraceError => new MillraceError('INVALID_OPTION', `${owner}: ${problem}`);
  const reveal = async (given: string | Secret | undefined): Promise<string | undefined> =>
    given ? environment.reveal(given) : undefined;
  const pem = async (name: 'tlsCa' | 'tlsCert' | 'tlsKey'): Promise<string | undefined> => {
    const text = await reveal(options[name]);
    if (text === undefined || text.includes('-----BEGIN')) return text;
    return readFile(text, 'utf8').catch((error: unknown) => {
      // The reason quotes the path, which for a key could be the key itself in another encoding.
      throw invalid(`${name} is neither PEM text nor a file that can be read (${messageOf(error).split(':', 1)[0]}).`);
    });
  };
  if (!options.brokers) throw invalid('this needs the option "brokers".');
  const [ca, cert, key, username, password, jaas] = await Promise.all([
    ...[pem('tlsCa'), pem('tlsCert'), pem('tlsKey')],
    ...[reveal(options.username), reveal(options.password), reveal(options.jaasConfig)],
  ]);
  return {
    bootstrap: options.brokers,
    clientId: options.clientId,
    tls: usesTls(options) ? { ca, cert, key } : undefined,
    login: loginOf(options, jaas === undefined ? { username, password } : parseJaas(jaas), invalid),
    connectionTimeoutMs: options.connectionTimeout,
    requestTimeoutMs: options.requestTimeout,
  };
}

function loginOf(
  { saslMechanism: mechanism, brokers, region: givenRegion }: ConnectionOptions,
  { username, password, ...others }: Readonly<Record<string, string | undefined>>,
  invalid: (problem: string) => MillraceError,
): Login | undefined {
  if (mechanism === undefined) return undefined;
  const [other] = Object.keys(others);
  if (other) throw invalid(`the setting "${other}" in jaasConfig is not supported. Remove it.`);
  if (mechanism === 'AWS_MSK_IAM') {
    const inName = /\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\./.exec(brokers?.[0]?.host ?? '')?.[1];
    const region = givenRegion ?? inName ?? process.env.AWS_REGION;
    if (!region) throw invalid('AWS_MSK_IAM needs the option "region".');
    return { mechanism, region };
  }
  if (!username || !password)
    throw invalid(`${mechanism} needs a username and a password, and one is missing or empty.`);
  conceal(password);
  return { mechanism, username, password };
}

/** The settings of a line such as `…ScramLoginModule required username="a" password="b";`. */
function parseJaas(line: string): Record<string, string> {
  const settings = line.matchAll(/(\w+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s;]+))/g);
  return Object.fromEntries(
    [...settings].map(([, name, double, single, bare = '']) => [
      name,
      (double ?? single)?.replace(/\\(.)/g, '$1') ?? bare,
    ]),
  );
}

function parseBrokers(given: string | readonly string[]): Address[] {
  const entries = [given].flat().flatMap((text) => text.split(',').map((entry) => entry.trim()));
  if (!entries.some(Boolean)) throw new Error('Name at least one broker');
  return entries.filter(Boolean).map((entry) => {
    const [, bracketed, name, port = DEFAULT_PORT] =
      /^(?:\w+:\/\/)?(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i.exec(entry) ?? [];
    const host = bracketed ?? name;
    if (host === undefined || Number(port) > 65_535) throw new Error('Write each broker as host:port');
    return { host, port: Number(port) };
  });
}
