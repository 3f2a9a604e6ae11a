import { writeFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { makeCertificates } from './certificates.ts';
import { freePort, HOST, launch, type Server } from './server.ts';
import { requireTool, run } from './tools.ts';

export interface MariaDbAddress {
  readonly host: string;
  readonly port: number;
  /** Has every privilege. */
  readonly user: string;
  readonly password: string;
  /** The authority behind the server's certificate. TLS is offered, not required. */
  readonly caFile: string;
}

const USER = 'tester';
const PASSWORD = 'local-db-password';

/** MariaDB with `local_infile` on. `flags` are added to the server's command line. */
export function startMariaDb(flags: readonly string[] = []): Promise<Server<MariaDbAddress>> {
  return launch('mariadb', async (folder) => {
    const command = requireTool('mariadbd', 'mariadb-server');
    const install = requireTool('mariadb-install-db', 'mariadb-server');
    requireTool('mariadb', 'mariadb-client');
    const common = ['--no-defaults', `--datadir=${join(folder, 'data')}`, `--tmpdir=${folder}`];
    common.push(`--user=${userInfo().username}`, '--skip-name-resolve');
    const [port, { caFile, server }] = await Promise.all([freePort(), makeCertificates(folder)]);
    await run(install, [...common, '--auth-root-authentication-method=socket', '--skip-test-db']);
    const grant = `GRANT ALL ON *.* TO '${USER}'@'${HOST}' IDENTIFIED BY '${PASSWORD}' WITH GRANT OPTION;\n`;
    await writeFile(join(folder, 'init.sql'), grant);
    const settings = {
      'bind-address': HOST,
      port,
      socket: join(folder, 's.sock'),
      'init-file': join(folder, 'init.sql'),
      'local-infile': 1,
      'character-set-server': 'utf8mb4',
      'max-connections': 500,
      'ssl-ca': caFile,
      'ssl-cert': server.certFile,
      'ssl-key': server.keyFile,
    };
    return {
      address: { host: HOST, port, user: USER, password: PASSWORD, caFile },
      command,
      args: [...common, ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`), ...flags],
      ready: /ready for connections/,
    };
  });
}
