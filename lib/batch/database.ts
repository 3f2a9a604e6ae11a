import { rmSync } from 'node:fs';
import { availableParallelism, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import duckdb, { type Connection, type Database } from '@duckdb/node-bindings';
import { once } from '../core/settle.ts';
import { createScratchFolder } from './scratch-folder.ts';

const MB_PER_LAMBDA_CORE = 1769;
const MAX_IDLE_CONNECTIONS = 16;
const MAX_LOCAL_MEMORY_MB = 512;

/** The process's one in-memory DuckDB. A connection runs one statement at a time, so each statement borrows one. */
export class SharedDatabase {
  /** Holds what DuckDB spills, and the workspaces' files. */
  readonly folder: string;
  readonly #database: Database;
  readonly #idle: Connection[] = [];

  constructor(database: Database, folder: string) {
    this.#database = database;
    this.folder = folder;
  }

  async borrow(): Promise<Connection> {
    return this.#idle.pop() ?? duckdb.connect(this.#database);
  }

  giveBack(connection: Connection): void {
    if (this.#idle.length < MAX_IDLE_CONNECTIONS) this.#idle.push(connection);
    else duckdb.disconnect_sync(connection);
  }
}

export const sharedDatabase: () => Promise<SharedDatabase> = once(async () => {
  const folder = createScratchFolder(tmpdir());
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const config = duckdb.create_config();
  const settings = {
    autoinstall_known_extensions: 'false',
    autoload_known_extensions: 'false',
    // It turns a list of six or more into a join, which loses the order of rows on several threads.
    disabled_optimizers: 'in_clause',
    temp_directory: join(folder, 'spill'),
    // By default the allocator keeps up to 512 MiB that earlier batches have freed, on top of the memory limit.
    allocator_flush_threshold: '2MB',
    allocator_bulk_deallocation_flush_threshold: '2MB',
    ...sizing(process.env),
  };
  for (const [name, value] of Object.entries(settings)) duckdb.set_config(config, name, value);
  const database = new SharedDatabase(await duckdb.open(':memory:', config), folder);
  const connection = await database.borrow();
  await duckdb.query(connection, "SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'");
  database.giveBack(connection);
  return database;
});

/** DuckDB would size itself by the host, which on Lambda is far larger than the function. Past the limit, it spills. */
export function sizing(env: NodeJS.ProcessEnv): Record<string, string> {
  const functionMb = Number(env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE);
  const fairShareMb = functionMb > 0 ? functionMb / 2 : Math.min(MAX_LOCAL_MEMORY_MB, totalmem() / 2 ** 21);
  const memoryMb = Number(env.MILLRACE_MEMORY_MB) > 0 ? Number(env.MILLRACE_MEMORY_MB) : fairShareMb;
  // Each thread needs its own buffers, so many cores with little memory would run out.
  const threads = functionMb > 0 ? functionMb / MB_PER_LAMBDA_CORE : Math.min(availableParallelism(), memoryMb / 128);
  return { memory_limit: `${Math.floor(memoryMb)}MiB`, threads: String(Math.ceil(threads)) };
}
