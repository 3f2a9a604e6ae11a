// `node test/stored-formats/generate.ts` writes the fixtures that the version in package.json lacks. Run it before a
// release. Those that exist stay as they are: they stand for the checkpoints that users have.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import startServices from '../services/global-setup.ts';
import { fixturePath } from './fixtures.ts';
import { OPERATIONS } from './operations.ts';
import { PIPELINES } from './pipelines/index.ts';
import { Site } from './site.ts';

const { version } = JSON.parse(readFileSync(join(import.meta.dirname, '../../package.json'), 'utf8'));

/** Where the last invocation dies. */
const MOMENTS = {
  committed: () => () => true,
  planned() {
    let isPlanned = false;
    return (call: string) => {
      const dies = isPlanned;
      isPlanned = call.startsWith('checkpoints putIf');
      return dies;
    };
  },
  'half-written': (setup) => setup.isHalfway,
};

async function fixtureOf(name: string, moment: string, services) {
  const site = new Site();
  const setup = await PIPELINES[name](site, services);
  const pushed = await setup.begin();
  site.diesAt = MOMENTS[moment](setup);
  const ending = await site.invoke(setup.query, pushed).catch((error) => error);
  if (!/The process died/.test(ending.message)) throw new Error(`${name} never reached "${moment}"`, { cause: ending });
  return { ...(await site.save()), server: await setup.save?.() };
}

async function afterOperation(name: string) {
  const site = new Site();
  await OPERATIONS[name](site);
  return site.save();
}

async function writeIfMissing(name: string, moment: string, make): Promise<void> {
  const path = fixturePath(version, name, moment);
  if (existsSync(path)) return;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, `${JSON.stringify(await make(), undefined, 2)}\n`);
  console.log(path);
}

const stopServices = await startServices();
const scratch = mkdtempSync(join(tmpdir(), 'millrace-fixtures-'));
try {
  for (const name of Object.keys(PIPELINES)) {
    for (const moment of Object.keys(MOMENTS)) {
      const services = { ...JSON.parse(process.env.MILLRACE_TEST_MANIFEST), folder: join(scratch, name + moment) };
      await writeIfMissing(name, moment, () => fixtureOf(name, moment, services));
    }
  }
  for (const name of Object.keys(OPERATIONS)) await writeIfMissing('operation', name, () => afterOperation(name));
} finally {
  rmSync(scratch, { recursive: true });
  await stopServices();
}
