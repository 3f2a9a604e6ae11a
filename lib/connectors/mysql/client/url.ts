import * as z from 'zod';
import { MillraceError } from '../../../core/errors.ts';
import { conceal } from '../../../core/redact.ts';
import { suggest } from '../../../core/suggest.ts';
import { parseTimeZone, type TimeZone } from './time-zone.ts';

/** What a URL says. */
export interface UrlSettings extends Parameters {
  readonly host: string;
  readonly port: number;
  readonly database?: string;
}

interface Parameters {
  readonly user?: string;
  readonly password?: string;
  readonly ssl?: boolean;
  readonly sslVerify?: 'identity' | 'ca' | 'none';
  readonly timeZone?: TimeZone;
  readonly connectTimeout?: number;
  readonly socketTimeout?: number;
  readonly allowPublicKeyRetrieval?: boolean;
  readonly allowLocalInfile?: boolean;
}

type Parameter = (value: string) => Parameters;

const DEFAULT_PORT = 3306;
const URL_PATTERN =
  /^(?:jdbc:)?(?:mysql|mariadb):\/\/(?:([^:/?#]*)(?::([^/?#]*))?@)?([\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?(?:\/([^/?#@]*))?(?:\?([^#]*))?$/i;

const oneOf =
  (choices: Readonly<Record<string, Parameters>>): Parameter =>
  (value) => {
    const choice = Object.entries(choices).find(([name]) => name.toLowerCase() === value.toLowerCase());
    if (choice) return choice[1];
    throw new Error(`It may be ${Object.keys(choices).join(' or ')}`);
  };
const flag = (name: keyof Parameters): Parameter => oneOf({ true: { [name]: true }, false: { [name]: false } });
const milliseconds =
  (name: keyof Parameters): Parameter =>
  (value) => {
    if (/^\d{1,9}$/.test(value)) return { [name]: Number(value) };
    throw new Error('Give a number of milliseconds');
  };
const zone: Parameter = (value) => ({ timeZone: parseTimeZone(value) });
const utf8 = oneOf({ 'utf-8': {}, utf8: {}, utf8mb4: {} });
const sslMode = oneOf({
  DISABLED: { ssl: false },
  REQUIRED: { ssl: true },
  VERIFY_CA: { ssl: true, sslVerify: 'ca' },
  VERIFY_IDENTITY: { ssl: true, sslVerify: 'identity' },
});
/** Tunes a part of the Java driver that has no counterpart here, and changes no result. */
const javaTuning: Parameter = () => ({});

const PARAMETERS: Readonly<Record<string, Parameter>> = {
  user: (user) => ({ user }),
  password: (password) => ({ password }),
  ssl: flag('ssl'),
  useSSL: flag('ssl'),
  requireSSL: oneOf({ true: { ssl: true }, false: {} }),
  sslMode,
  'ssl-mode': sslMode,
  verifyServerCertificate: oneOf({ true: { ssl: true }, false: { sslVerify: 'none' } }),
  serverTimezone: zone,
  connectionTimeZone: zone,
  connectTimeout: milliseconds('connectTimeout'),
  socketTimeout: milliseconds('socketTimeout'),
  allowPublicKeyRetrieval: flag('allowPublicKeyRetrieval'),
  allowLoadLocalInfile: flag('allowLocalInfile'),
  // These are accepted only with the value that describes what the connector does anyway.
  characterEncoding: utf8,
  charset: utf8,
  useUnicode: oneOf({ true: {} }),
  tcpKeepAlive: oneOf({ true: {} }),
  autoReconnect: oneOf({ true: {} }),
  useLegacyDatetimeCode: oneOf({ false: {} }),
  zeroDateTimeBehavior: oneOf({ exception: {} }),
  rewriteBatchedStatements: javaTuning,
  cachePrepStmts: javaTuning,
  prepStmtCacheSize: javaTuning,
  prepStmtCacheSqlLimit: javaTuning,
  useServerPrepStmts: javaTuning,
  useCursorFetch: javaTuning,
  defaultFetchSize: javaTuning,
};

const rdsSecret = z.object({
  host: z.string(),
  port: z.coerce.number().int().min(1).max(65_535).default(DEFAULT_PORT),
  username: z.string().optional(),
  password: z.string().optional(),
  dbname: z.string().optional(),
});

/** Reads a URL, or the JSON of an RDS secret. No error quotes the text, which may hold a password anywhere. */
export function parseUrl(text: string): UrlSettings {
  const settings = text.trimStart().startsWith('{') ? fromRdsSecret(text) : fromUrl(text.trim());
  if (settings.password !== undefined) conceal(settings.password);
  return settings;
}

function fromRdsSecret(text: string): UrlSettings {
  try {
    const { host, port, username, password, dbname } = rdsSecret.parse(JSON.parse(text));
    return { host, port, user: username, password, database: dbname };
  } catch {
    throw invalid(
      'is not JSON with a "host". For a secret that holds only credentials, give the address as "url", ' +
        'and the secret\'s fields as "user" and "password": secret(\'id#username\').',
    );
  }
}

function fromUrl(text: string): UrlSettings {
  const [, user, password, host, port = DEFAULT_PORT, database, query = ''] = URL_PATTERN.exec(text) ?? [];
  if (host === undefined || Number(port) < 1 || Number(port) > 65_535) {
    throw invalid('is not of the form mysql://HOST:3306/DATABASE, with one host. Percent-encode / ? # in a password.');
  }
  const parameters = query.split('&').filter((pair) => pair !== '');
  return {
    host: host.replace(/^\[|\]$/g, ''),
    port: Number(port),
    database: database ? decode(database) : undefined,
    user: user ? decode(user) : undefined,
    password: password ? decode(password) : undefined,
    ...parameters.map(parseParameter).reduce(agree, {}),
  };
}

function parseParameter(pair: string): Parameters {
  const [, typed, value = ''] = /^([\w.-]+)=(.*)$/s.exec(pair) ?? [];
  if (typed === undefined) throw invalid('has a parameter that is not name=value. Percent-encode & ? in a password.');
  const [, parse] = Object.entries(PARAMETERS).find(([name]) => name.toLowerCase() === typed.toLowerCase()) ?? [];
  if (!parse) {
    throw invalid(`has the parameter "${typed}", which is not supported. ${suggest(typed, Object.keys(PARAMETERS))}`);
  }
  const decoded = decode(value);
  try {
    return parse(decoded);
  } catch (error) {
    throw invalid(`has a value for "${typed}" that is not supported. ${error instanceof Error ? error.message : ''}.`);
  }
}

function agree(earlier: Parameters, later: Parameters): Parameters {
  const before = new Map(Object.entries(earlier));
  const clash = Object.entries(later).find(([name, value]) => before.has(name) && before.get(name) !== value);
  if (clash) throw invalid(`has parameters that disagree on ${clash[0]}. Keep one.`);
  return { ...earlier, ...later };
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw invalid('has a % that starts no escape. Write it as %25.');
  }
}

function invalid(problem: string): MillraceError {
  return new MillraceError('INVALID_OPTION', `The MySQL URL ${problem}`);
}
