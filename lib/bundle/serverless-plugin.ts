import { join, posix, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MillraceError } from '../core/errors.ts';
import { settleAll } from '../core/settle.ts';
import type { Architecture } from './binding.ts';
import { bundle } from './bundle.ts';

const BUILD_FOLDER = '.build';

interface FunctionSettings {
  handler?: string;
  package?: { individually?: boolean; artifact?: string };
  readonly architecture?: Architecture;
  readonly millrace?: { readonly entry: string; readonly include?: readonly string[] };
}

/** The part of the framework that the plugin uses. */
interface Serverless {
  readonly serviceDir: string;
  readonly classes: { readonly Error: new (message: string, code: string) => Error };
  readonly configSchemaHandler: { defineFunctionProperties(provider: string, schema: object): void };
  readonly service: {
    readonly provider: { readonly architecture?: Architecture };
    getAllFunctions(): string[];
    getFunction(name: string): FunctionSettings;
  };
}

interface Tools {
  readonly log: { notice(message: string): void };
}

const SETTINGS_SCHEMA = {
  type: 'object',
  properties: { entry: { type: 'string' }, include: { type: 'array', items: { type: 'string' } } },
  required: ['entry'],
  additionalProperties: false,
};

/**
 * A Serverless plugin that runs `millrace bundle` before `package`, `deploy` and `invoke local`, for each function that
 * has a `millrace` setting. A zip gets DuckDB for its function's architecture, and a local call for this machine.
 *
 * ```yaml
 * plugins: [millrace/serverless]
 * functions:
 *   orders:
 *     handler: index.handler
 *     millrace: { entry: src/handler.ts, include: [src/customers.csv] }
 * ```
 */
export default class MillracePlugin {
  readonly hooks: Readonly<Record<string, () => Promise<unknown>>>;
  readonly #serverless: Serverless;
  readonly #tools: Tools;

  constructor(serverless: Serverless, options: { readonly function: string }, tools: Tools) {
    this.#serverless = serverless;
    this.#tools = tools;
    serverless.configSchemaHandler.defineFunctionProperties('aws', { properties: { millrace: SETTINGS_SCHEMA } });
    this.hooks = {
      'before:package:createDeploymentArtifacts': () =>
        settleAll(serverless.service.getAllFunctions().map((name) => this.#package(name))),
      'before:deploy:function:packageFunction': () => this.#package(options.function),
      'before:invoke:local:invoke': () => this.#prepareLocalCall(options.function),
      'after:invoke:local:invoke': () => this.#endLocalCall(options.function),
    };
  }

  async #package(name: string): Promise<void> {
    const { service } = this.#serverless;
    const settings = service.getFunction(name);
    const architecture = settings.architecture ?? service.provider.architecture ?? 'x86_64';
    const artifact = await this.#bundle(name, architecture);
    if (artifact) settings.package = { individually: true, artifact };
  }

  async #prepareLocalCall(name: string): Promise<void> {
    const settings = this.#serverless.service.getFunction(name);
    if (await this.#bundle(name, 'host')) settings.handler = posix.join(BUILD_FOLDER, name, settings.handler ?? '');
  }

  /** The framework waits for open connections, which a handler keeps for its next call. */
  async #endLocalCall(name: string): Promise<void> {
    const { service, serviceDir } = this.#serverless;
    if (!service.getFunction(name).millrace) return;
    const { handler } = await import(pathToFileURL(join(serviceDir, BUILD_FOLDER, name, 'index.js')).href);
    await handler.close?.();
  }

  async #bundle(name: string, architecture: Architecture): Promise<string | undefined> {
    const { service, serviceDir, classes } = this.#serverless;
    const { millrace, handler } = service.getFunction(name);
    if (!millrace) return undefined;
    try {
      if (!handler?.startsWith('index.')) {
        throw new MillraceError('INVALID_OPTION', 'A bundle\'s module is index.js. Write "handler: index.handler".');
      }
      return await bundle({
        entry: resolve(serviceDir, millrace.entry),
        include: millrace.include?.map((path) => resolve(serviceDir, path)),
        folder: join(serviceDir, BUILD_FOLDER, name),
        architecture,
        zip: architecture !== 'host',
        tell: (message) => this.#tools.log.notice(`${name}: ${message}`),
      });
    } catch (error) {
      // The framework prints its own errors as messages, and all others as crashes.
      throw error instanceof MillraceError
        ? new classes.Error(`Function ${name}: ${error.message}`, error.code)
        : error;
    }
  }
}
