// `node test/stored-formats/generate.ts` writes the fixtures of the version in package.json. Run it before a release.
// Those of earlier versions stay as they are: they stand for the checkpoints that users have.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import startServices from '../services/global-setup.ts';
import { PIPELINES } from './pipelines.ts';
import { Site } from './site.ts';

const { version } = JSON.parse(readFileSync(join(import.meta.dirname, '../../package.json'), 'utf8'));
const target = join(import.meta.dirname, 'fixtures', version);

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

const stopServices = await startServices();
const scratch = mkdtempSync(join(tmpdir(), 'millrace-fixtures-'));
try {
  mkdirSync(target, { recursive: true });
  for (const name of Object.keys(PIPELINES)) {
    for (const moment of Object.keys(MOMENTS)) {
      const services = { ...JSON.parse(process.env.MILLRACE_TEST_MANIFEST), folder: join(scratch, name + moment) };
      const path = join(target, `${name}.${moment}.json`);
      writeFileSync(path, `${JSON.stringify(await fixtureOf(name, moment, services), undefined, 2)}\n`);
      console.log(path);
    }
  }
} finally {
  rmSync(scratch, { recursive: true });
  await stopServices();
}
