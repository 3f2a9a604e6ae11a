import type { MariaDbAddress } from './mariadb.ts';
import { uniqueName } from './names.ts';
import { requireTool, run } from './tools.ts';

export interface TestDatabase {
  readonly name: string;
  /** `mysql://USER:PASSWORD@HOST:PORT/NAME` */
  readonly url: string;
  /**
   * Runs statements with the `mariadb` program, in UTC, and returns the rows of the last one that has any.
   * Values are the server's text, or null. Read binary columns with HEX().
   */
  query(sql: string): Promise<Record<string, string | null>[]>;
}

export async function createDatabase(
  address: MariaDbAddress,
  name = uniqueName().replace('-', '_'),
): Promise<TestDatabase> {
  const { host, port, user, password } = address;
  const flags = ['--no-defaults', '--xml', '--binary-mode', '--default-character-set=utf8mb4', '--local-infile'];
  flags.push(`--host=${host}`, `--port=${port}`, `--user=${user}`, `--password=${password}`, '--max-allowed-packet=1G');
  // Setting TLS up would take most of a short query's time.
  flags.push('--skip-ssl', "--init-command=SET time_zone = '+00:00'");
  const client = requireTool('mariadb', 'mariadb-client');
  await run(client, flags, { input: `CREATE DATABASE \`${name}\`` });
  return {
    name,
    url: `mysql://${user}:${password}@${host}:${port}/${name}`,
    query: async (sql) => rowsOf(await run(client, [...flags, name], { input: sql })),
  };
}

/** XML is the one output of the program that tells NULL from the text "NULL". */
function rowsOf(xml: string): Record<string, string | null>[] {
  const results = xml.split('<resultset ').filter((result) => result.includes('<row>'));
  return (results.at(-1)?.split('<row>').slice(1) ?? []).map((row) => {
    const fields = [...row.matchAll(/<field name="([^"]*)"(?: xsi:nil="true" \/>|>([^<]*)<\/field>)/g)];
    return Object.fromEntries(
      fields.map(([, name = '', text]) => [decode(name), text === undefined ? null : decode(text)]),
    );
  });
}

function decode(text: string): string {
  return text.replaceAll('&lt;', '<').replaceAll('&gt;', '>').replaceAll('&quot;', '"').replaceAll('&amp;', '&');
}
