/**
 * Real servers for tests. Call a `use…` function at the top of a file or inside a `describe`. If what it asks for is
 * missing, that file or suite is skipped with a warning; with CI=true it fails.
 *
 *     const kafka = useService('kafka');     // .brokers, .sslBrokers, .saslSslBrokers, .caFile, … (see kafka.ts)
 *     const mariadb = useService('mariadb'); // .host, .port, .user, .password, .caFile
 *     const s3 = useService('s3');           // .endpoint; likewise 'dynamodb'; 'redis' has .url
 *     const python = await usePython('pyarrow');
 *     const unzip = useTool('unzip');
 *
 *     test('…', async () => {
 *       const topic = await createTopic(kafka, { partitions: 3 }); // .name, .produce([…]), .consume(), by kcat
 *       const database = await createDatabase(mariadb);            // .url, .query(sql), by the mariadb program
 *       const bucket = await createBucket(s3);                     // .url, .put(), .get(), .keys(), .client
 *       const table = await createCheckpointTable(dynamodb);       // .url, .client
 *       const folder = tempFolder();                               // removed when this file's tests end
 *       const printed = await run(python, ['-c', 'print(1)']);
 *     });
 *
 * global-setup.ts starts one set of servers for the run, and points every AWS client at them through the environment.
 * MILLRACE_TEST_SERVICES=none starts nothing; MILLRACE_TEST_SERVICES=FILE uses the set that serve.ts keeps running.
 *
 * The set is shared, so a test that kills or reconfigures a server starts its own: `startKafka()`, `startMariaDb()`
 * and the rest return `{ address, kill(), restart(), stop() }`. Plain scripts import those, `startServices` and the
 * `create…` helpers from their own files: only this one and global-setup.ts belong to vitest.
 */
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, TestRunner } from 'vitest';
import type { Addresses, Manifest, ServiceName } from './launcher.ts';
import { type PythonPackage, python } from './python.ts';
import { findTool, MissingTool } from './tools.ts';

export { startDynamoDb, startS3 } from './aws.ts';
export { createBucket, createCheckpointTable } from './aws-clients.ts';
export { FLIGHTS_3M_PARQUET, FLIGHTS_20K_JSON, loadFlights } from './flights.ts';
export { startKafka } from './kafka.ts';
export { createTopic, kcat, topicOf } from './kafka-client.ts';
export { startMariaDb } from './mariadb.ts';
export { createDatabase } from './mariadb-client.ts';
export { uniqueName } from './names.ts';
export { startRedis } from './redis.ts';
export { freePort } from './server.ts';
export { run } from './tools.ts';

const manifest: Manifest = JSON.parse(process.env.MILLRACE_TEST_MANIFEST ?? '{"missing":{}}');

/** The service's address. In a suite that is being skipped it has no fields, so use it inside tests and hooks. */
export function useService<Name extends ServiceName>(name: Name): Addresses[Name] {
  const address = manifest[name];
  if (address === undefined) skipSuite(manifest.missing[name] ?? `${name} was not started (MILLRACE_TEST_SERVICES)`);
  else if (name === 'kafka') useTool('kcat');
  return (address ?? {}) as Addresses[Name];
}

/** The path of a program. */
export function useTool(name: string): string {
  const path = findTool(name);
  if (path === undefined) skipSuite(`${name} is not installed`);
  return path ?? name;
}

/** The path of a Python with these packages. Await it at the top of a file, or in an async `describe`. */
export async function usePython(...packages: readonly PythonPackage[]): Promise<string> {
  try {
    return await python(...packages);
  } catch (error) {
    if (!(error instanceof MissingTool)) throw error;
    skipSuite(error.message);
    return 'python3';
  }
}

const folders: string[] = [];
afterAll(() => {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
});

/** A new, empty folder. */
export function tempFolder(): string {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'millrace-test-')));
  folders.push(folder);
  return folder;
}

/** Skips the suite being declared, hooks included, so that a `beforeAll` may rely on what was asked for. */
function skipSuite(reason: string): void {
  if (process.env.CI === 'true') throw new Error(`${reason}. With CI=true that is a failure, not a skip.`);
  const collector = TestRunner.getCurrentSuite();
  const suite = collector.name === '' ? collector.file : collector.suite;
  suite.mode = 'skip';
  process.stderr.write(`SKIPPED ${suite.fullName}: ${reason}\n`);
}
