import type { Provider } from '../contracts/provider.ts';
import { FORMAT_NAMES } from '../formats/read/formats.ts';

type Load = () => Promise<Provider | undefined>;

const fileProvider =
  (name: string): Load =>
  async () =>
    (await import('../connectors/files/providers.ts')).fileProviders.find((provider) => provider.name === name);

/** Each import is spelled out, so that a bundler can follow it, and runs only when its name is asked for. */
const LOADERS: Readonly<Record<string, Load>> = {
  console: async () => (await import('../connectors/console/index.ts')).consoleProvider,
  kafka: async () => (await import('../connectors/kafka/index.ts')).kafkaProvider,
  memory: async () => (await import('../connectors/memory/index.ts')).memoryProvider,
  mysql: async () => (await import('../connectors/mysql/index.ts')).mysqlProvider,
  print: async () => (await import('../connectors/console/index.ts')).printProvider,
  rate: async () => (await import('../connectors/rate/index.ts')).rateProvider,
  socket: async () => (await import('../connectors/socket/index.ts')).socketProvider,
  ...Object.fromEntries(FORMAT_NAMES.map((name) => [name, fileProvider(name)])),
};

/** Other names for a provider. */
export const PROVIDER_ALIASES: ReadonlyMap<string, string> = new Map([['jdbc', 'mysql']]);

export function builtInNames(): string[] {
  return Object.keys(LOADERS).sort();
}

/** Takes a name or an alias in any case, or the connector's own specifier, such as `millrace/mysql`. */
export async function builtInProvider(typed: string): Promise<Provider | undefined> {
  const folded = typed.toLowerCase().replace(/^millrace\//, '');
  const name = PROVIDER_ALIASES.get(folded) ?? folded;
  const [, load] = Object.entries(LOADERS).find(([known]) => known.toLowerCase() === name) ?? [];
  return load?.();
}

export async function builtInProviders(): Promise<Provider[]> {
  const providers = await Promise.all(builtInNames().map(builtInProvider));
  return providers.filter((provider) => provider !== undefined);
}
