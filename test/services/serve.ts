// `node test/services/serve.ts FILE` keeps one set of services up until it is interrupted, and describes it in FILE.
// With MILLRACE_TEST_SERVICES=FILE, test runs use that set and start at once.
import { rmSync, writeFileSync } from 'node:fs';
import { startServices } from './launcher.ts';

const [file] = process.argv.slice(2);
if (file === undefined) throw new Error('Usage: node test/services/serve.ts FILE');
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit());

const { manifest } = await startServices();
writeFileSync(file, `${JSON.stringify(manifest, undefined, 2)}\n`);
process.on('exit', () => rmSync(file, { force: true }));
for (const [name, reason] of Object.entries(manifest.missing)) console.error(`Not started: ${name}: ${reason}`);
console.log(`Ready. Run tests with MILLRACE_TEST_SERVICES=${file}`);
