/**
 * Millrace beside Spark. Usage: npm run bench -- [WORKLOAD ...] [--runs N] [--scale SHARE]
 * docs/performance.md gives the method. It needs Linux, and exits with 1 when a target is missed.
 */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { withLocalServices } from '../scripts/demo/local-services.ts';
import { CACHE, ROOT } from '../test/services/tools.ts';
import { Lab } from './lab.ts';
import { type Finding, markdownTable, type Outcome, sum } from './measure.ts';
import { backlog } from './workloads/backlog.ts';
import { cold } from './workloads/cold.ts';
import { cost } from './workloads/cost.ts';
import { orc, partitioned, windows } from './workloads/files.ts';
import { latency } from './workloads/latency.ts';
import { state } from './workloads/state.ts';
import { warm } from './workloads/warm.ts';

const WORKLOADS = new Map<string, (lab: Lab) => Promise<Outcome>>(
  Object.entries({ cold, warm, latency, partitioned, windows, orc, backlog, cost, state }),
);
const RESULTS = join(CACHE, 'bench');

function refuse(problem: string): never {
  console.error(problem);
  process.exit(2);
}

/** The machine's CPU time so far, and how much of it the host of a virtual machine gave to others. */
function cpuTicks(): { all: number; stolen: number } {
  const ticks = readFileSync('/proc/stat', 'utf8').split(/\s+/, 9).slice(1).map(Number);
  return { all: sum(ticks), stolen: ticks.at(-1) ?? 0 };
}

function report(outcomes: readonly Outcome[]): string {
  const row = ({ what, millrace, beside = '', ratio = '', target = '', isMet }: Finding): string[] => {
    return [what, millrace, beside, ratio, target, isMet === undefined ? '' : isMet ? 'pass' : '**miss**'];
  };
  const rows = outcomes.flatMap(({ findings }) => findings.map(row));
  const table = markdownTable(['Workload', 'Millrace', 'Beside', 'Ratio', 'Target', 'Result'], rows);
  return [table, ...outcomes.flatMap(({ appendix }) => appendix ?? [])].join('\n\n');
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: 'string', default: '5' }, scale: { type: 'string', default: '1' } },
});
const settings = { runs: Number(values.runs), scale: Number(values.scale) };
if (!Number.isInteger(settings.runs) || settings.runs < 1) refuse('--runs takes a whole number from 1.');
if (!(settings.scale > 0 && settings.scale <= 1)) refuse('--scale takes a number above 0, and at most 1.');
const names = [...WORKLOADS.keys()];
const chosen = (positionals.length > 0 ? positionals : names).map((name) => ({
  name,
  run: WORKLOADS.get(name) ?? refuse(`There is no workload "${name}". Choose from ${names.join(', ')}.`),
}));
const machine = `${availableParallelism()} cores (${cpus()[0]?.model}), ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`;

await withLocalServices(async (services) => {
  const lab = new Lab(services, settings);
  const outcomes: Outcome[] = [];
  mkdirSync(RESULTS, { recursive: true });
  for (const { name, run } of chosen) {
    console.error(`\n${name}`);
    const before = cpuTicks();
    const outcome = await run(lab);
    const after = cpuTicks();
    const stolenPercent = Math.round((100 * (after.stolen - before.stolen)) / (after.all - before.all));
    console.error(`  CPU time stolen by the host: ${stolenPercent}%`);
    outcomes.push(outcome);
    writeFileSync(
      join(RESULTS, `${name}.json`),
      JSON.stringify({ machine, stolenPercent, ...settings, ...outcome }, null, 2),
    );
  }
  console.log(`\n${report(outcomes)}\n\n${machine}. Runs: ${settings.runs}. Scale: ${settings.scale}.`);
  console.log(`Each run's figures are in ${relative(ROOT, RESULTS)}.`);
  return outcomes.every(({ findings }) => findings.every(({ isMet }) => isMet !== false));
});
