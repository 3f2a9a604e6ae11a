import { valueToJson } from '../../core/value-text.ts';
import { failure } from '../compare.ts';
import { type ConformanceCase, casesOf, type Rules, type SetUp } from './case.ts';
import { type SourceFixture, SourceTrial } from './source-trial.ts';

/** With a limit of a few rows, a batch then ends both at the limit and short of it. */
const RECORDS = 7;

const RULES: Rules<SourceTrial> = {
  async 'reads each record once as it arrives, and then has nothing new'(trial) {
    const engine = await trial.start();
    for (const count of [1, RECORDS, 2]) {
      await trial.add(count);
      await trial.drain(engine);
    }
  },

  async 'goes on from its offset in a new process'(trial) {
    let engine = await trial.start();
    for (const count of [RECORDS, RECORDS, 1]) {
      await trial.add(count);
      await trial.drain(engine);
      await engine.close();
      engine = await trial.process();
    }
  },

  async 'works again after stop'(trial) {
    const engine = await trial.start();
    await engine.close();
    await trial.add(RECORDS);
    await trial.drain(engine);
  },

  async 'gives a planned batch the same rows in a new process, after more have arrived'(trial) {
    const engine = await trial.start();
    await trial.add(2);
    trial.isSinkDown = true;
    await trial.invokeToFailure(engine);
    await engine.close();
    await trial.add(RECORDS);
    trial.isSinkDown = false;
    await trial.drain(await trial.process());
    const firsts = new Map<string, string>();
    for (const { batch, rows } of trial.attempts) {
      const [first = valueToJson(rows), now] = [firsts.get(batch), valueToJson(rows)];
      if (first !== now) throw failure(`A replay of ${batch} differs.\n  first: ${first}\n  replay: ${now}`);
      firsts.set(batch, first);
    }
  },

  async 'loses nothing when its choice of a batch is thrown away'(trial) {
    const engine = await trial.start();
    await trial.add(1);
    await trial.drain(engine);
    await trial.add(RECORDS);
    trial.losesLane = true;
    await trial.invokeToFailure(engine);
    trial.losesLane = false;
    await trial.drain(engine);
  },

  async 'goes by its offset alone when two processes take turns'(trial) {
    const [first, second] = [await trial.start(), await trial.process()];
    await trial.add(RECORDS);
    await trial.drain(first, second);
    await trial.add(RECORDS);
    await trial.drain(second, first);
  },

  async 'stops at the mark of availableNow, if it is pulled and has one'(trial) {
    const engine = await trial.start();
    await trial.add(RECORDS);
    await trial.drain(engine);
    const until = await engine.availableNow(trial.deadline());
    if (until === undefined || (await engine.session(trial.deadline())).pipeline.layout.delivery === 'push') return;
    await trial.add(RECORDS);
    await trial.untilIdle([engine], until);
    trial.expectRead(RECORDS, 'It read records that came after the mark.');
    await trial.drain(engine);
  },
};

/** The rules of `Source`, as cases that run on the real engine. `setUp` is called for each, and gives an empty input. */
export function sourceConformance(setUp: SetUp<SourceFixture>): ConformanceCase[] {
  return casesOf(
    RULES,
    setUp,
    (fixture) => new SourceTrial(fixture),
    (trial) => trial.close(),
  );
}
