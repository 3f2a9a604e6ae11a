import { availableParallelism } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { PLANTS } from './plants.ts';
import { describeFailure, faultCounts, runSeeds } from './seeds.ts';

/** A shorter run can miss a rare fault by chance. */
const MIN_SEEDS_FOR_EVERY_FAULT = 200;
const SEEDS_BETWEEN_REPORTS = 500;

const atLeast = (least: number) => (text: string) => {
  if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from ${least}.`);
};

const { seed, seeds, from, workers, plant } = new Command('npm run simulate --')
  .description('Runs the engine under seeded faults, and checks every sink against the input.')
  .option('--seeds <count>', 'how many seeds to run', atLeast(1), 10_000)
  .option('--from <seed>', 'the first seed', atLeast(0), 0)
  .option('--workers <count>', 'how many processes share them', atLeast(1), availableParallelism())
  .addOption(
    new Option('--seed <seed>', 'replay one seed, and print its trace')
      .argParser(atLeast(0))
      .conflicts(['seeds', 'from']),
  )
  .addOption(new Option('--plant <fault>', 'break the protocol on purpose').choices(Object.keys(PLANTS)))
  .parse()
  .opts();

async function replay(): Promise<boolean> {
  const [result] = await runSeeds({ first: seed, count: 1, plant, keepsTrace: true });
  if (!result) throw new Error(`The scenario of seed ${seed} has no place for "${plant}".`);
  const hasPassed = result.violations.length === 0;
  console.log(result.scenario);
  console.log(result.trace.join('\n'));
  console.log(hasPassed ? `Seed ${seed} passed.` : describeFailure(result, plant));
  return hasPassed;
}

async function runAll(): Promise<boolean> {
  const interrupt = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => interrupt.abort());
  let done = 0;
  const results = await runSeeds({ first: from, count: seeds, workers, plant, signal: interrupt.signal }, (result) => {
    if (result.violations.length > 0) console.log(describeFailure(result, plant));
    if (++done % SEEDS_BETWEEN_REPORTS === 0) console.log(`${done} of ${seeds} seeds`);
  });
  const counts = Object.entries(faultCounts(results));
  for (const [fault, count] of counts) console.log(`${String(count).padStart(8)}  ${fault}`);
  const missing = done < MIN_SEEDS_FOR_EVERY_FAULT ? [] : counts.filter(([, count]) => count === 0);
  for (const [fault] of missing) console.log(`Never fired: ${fault}`);
  const failed = results.filter(({ violations }) => violations.length > 0).length;
  const ending = interrupt.signal.aborted ? `, then interrupted before ${seeds}` : '';
  console.log(`${done} seeds in ${Math.round(process.uptime())} s, ${failed} failed${ending}`);
  return failed === 0 && missing.length === 0 && !interrupt.signal.aborted;
}

process.exitCode = (await (seed === undefined ? runAll() : replay())) ? 0 : 1;
