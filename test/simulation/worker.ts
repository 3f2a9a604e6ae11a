// Runs seeds one after another, and prints a line of JSON for each. See `runSeeds` in seeds.ts.
import { writeSync } from 'node:fs';
import { PLANTS } from './plants.ts';
import { Random } from './random.ts';
import { simulate } from './run.ts';
import { drawScenario } from './scenario.ts';
import { runStatementsInTurn } from './scheduler.ts';

const { first, end, stride, plant: plantName, stopsAtViolation, keepsTrace } = JSON.parse(process.argv[2]);
const plant = PLANTS[plantName];

function print(text: string): void {
  for (let rest = Buffer.from(text); rest.length > 0; ) rest = rest.subarray(writeSync(1, rest));
}

runStatementsInTurn();
for (let seed = first; seed < end; seed += stride) {
  if (plant?.suits?.(drawScenario(new Random(seed))) === false) continue;
  const { trace, ...result } = await simulate(seed, plant);
  print(`${JSON.stringify(keepsTrace ? { ...result, trace } : result)}\n`);
  if (stopsAtViolation && result.violations.length > 0) break;
}
