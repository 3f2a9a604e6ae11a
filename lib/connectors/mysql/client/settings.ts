import type { Environment } from '../../../contracts/environment.ts';
import { MillraceError } from '../../../core/errors.ts';
import { conceal } from '../../../core/redact.ts';
import type { Secret } from '../../../core/secret.ts';
import type { ConnectionOptions } from './options.ts';
import { type TimeZone, UTC } from './time-zone.ts';
import { parseUrl, type UrlSettings } from './url.ts';

/** All that a connection is made from, as plain data. */
export interface Settings {
  readonly host: string;
  readonly port: number;
  readonly database: string | undefined;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly tls: { readonly verify: 'identity' | 'ca' | 'none'; readonly ca: string | undefined } | undefined;
  readonly timeZone: TimeZone;
  /** For both timeouts, 0 is no limit, as in JDBC. */
  readonly connectTimeoutMs: number;
  readonly socketTimeoutMs: number;
  readonly allowPublicKeyRetrieval: boolean;
  readonly allowLocalInfile: boolean;
}

/** Refuses at once what is wrong with a URL that is no secret. */
export function checkSettings(options: ConnectionOptions): void {
  if (typeof options.url === 'string') combine(parseUrl(options.url), options);
}

/** Reads the secrets. It is called for each use of a connection, so that a rotated secret is followed. */
export async function resolveSettings(options: ConnectionOptions, environment: Environment): Promise<Settings> {
  const reveal = (text: string | Secret | undefined): Promise<string> | undefined =>
    text === undefined ? undefined : environment.reveal(text);
  const [url, user, password, ca] = await Promise.all([
    environment.reveal(options.url),
    reveal(options.user),
    reveal(options.password),
    reveal(options.sslCa),
  ]);
  if (password !== undefined) conceal(password);
  const settings = combine(parseUrl(url), options);
  return {
    ...settings,
    user: user ?? settings.user,
    password: password ?? settings.password,
    tls: settings.tls && { ...settings.tls, ca },
  };
}

function combine(url: UrlSettings, options: ConnectionOptions): Settings {
  const either = <T>(name: string, fromUrl: T | undefined, fromOption: T | undefined): T | undefined => {
    if (fromUrl === undefined || fromOption === undefined || fromUrl === fromOption) return fromUrl ?? fromOption;
    throw invalid(`The MySQL URL and the option "${name}" disagree. Keep one.`);
  };
  const { host, port, database, user, password } = url;
  if (database === undefined && options.table.database === undefined) {
    throw invalid('The MySQL URL names no database. Add /DATABASE to it, or give the table as database.name.');
  }
  const hasTlsOptions = options.sslCa !== undefined || options.sslVerify !== undefined;
  const usesTls = either('ssl', url.ssl, options.ssl) ?? hasTlsOptions;
  if (hasTlsOptions && !usesTls) throw invalid('"sslCa" or "sslVerify" is given, but TLS is switched off. Keep one.');
  const verify = either('sslVerify', url.sslVerify, options.sslVerify) ?? 'identity';
  if (verify === 'none' && options.sslCa !== undefined) {
    throw invalid('"sslCa" is given, but the certificate is not to be verified. Keep one.');
  }
  return {
    ...{ host, port, database, user, password },
    tls: usesTls ? { verify, ca: undefined } : undefined,
    timeZone: either('timeZone', url.timeZone, options.timeZone) ?? UTC,
    connectTimeoutMs: either('connectTimeout', url.connectTimeout, options.connectTimeout) ?? 10_000,
    socketTimeoutMs: either('socketTimeout', url.socketTimeout, options.socketTimeout) ?? 300_000,
    allowPublicKeyRetrieval: url.allowPublicKeyRetrieval ?? false,
    allowLocalInfile: url.allowLocalInfile ?? true,
  };
}

function invalid(message: string): MillraceError {
  return new MillraceError('INVALID_OPTION', message);
}
