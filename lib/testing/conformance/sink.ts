import { deepStrictEqual, ok, rejects, strictEqual } from 'node:assert';
import type { SinkCapabilities, WriteContext } from '../../contracts/sink.ts';
import { settleAll } from '../../core/settle.ts';
import { type ConformanceCase, casesOf, numbers, type Rules, type SetUp } from './case.ts';
import { type SinkFixture, SinkTrial } from './sink-trial.ts';

/** More than one chunk. */
const MANY_ROWS = 5000;
const NO_SEAL = 'The sink did not call context.seal before it committed.';

const sealedAs = (receipt: string): Partial<WriteContext> => ({ seal: async () => receipt });

const ANY_SINK: Rules<SinkTrial> = {
  async 'writes every row of large, small and empty batches, unchanged'(trial) {
    const write = await trial.writer();
    await write(0, numbers(0, MANY_ROWS));
    await write(1, []);
    await write(2, [MANY_ROWS]);
    await trial.expectHeld(numbers(0, MANY_ROWS + 1), 'The target differs from what was written.');
  },

  async 'writes again after it was closed'(trial) {
    const sink = await trial.create();
    await (await trial.writer(sink))(0, [1]);
    await sink.close?.();
    await (await trial.writer(sink))(1, [2]);
    await trial.expectHeld([1, 2], 'A batch was lost around close.');
  },

  async 'serves several lanes at once, each with its own batchIds'(trial) {
    const write = await trial.writer();
    const lanes = ['orders-0', 'Orders-0', 'orders.0', `${'t'.repeat(249)}-1`, `${'t'.repeat(249)}-2`];
    await settleAll(lanes.map((lane, at) => write(0, [at], { lane })));
    await trial.expectHeld(numbers(0, lanes.length), "One lane's batch was taken for another's.");
  },

  async 'takes batch 0 again from a new checkpoint'(trial) {
    const write = await trial.writer();
    await write(0, [1]);
    await write(0, [2], { queryId: trial.runtime.uniqueId() });
    await trial.expectHeld([1, 2], 'A new queryId was taken for the old one.');
  },

  async 'shares a target with a sink of another name'(trial) {
    await (await trial.writer())(0, [1]);
    await (await trial.writer(await trial.create('second')))(0, [2]);
    await trial.expectHeld([1, 2], "One sink's batch was taken for another's.");
  },
};

const EXACTLY_ONCE: Rules<SinkTrial> = {
  async 'skips a batch that it has, and returns the receipt stored with it'(trial) {
    const write = await trial.writer();
    const receipt = `a/b'"\\`.padEnd(500, 'x');
    const receipts = [
      await write(0, [1], sealedAs(receipt)),
      await write(0, [2], sealedAs('second')),
      await (await trial.writer())(0, [3], sealedAs('third')),
    ];
    await trial.expectHeld([1], 'A replay was written.');
    deepStrictEqual(receipts, [receipt, receipt, receipt]);
  },

  async 'skips a batch before its last, with an empty receipt'(trial) {
    const write = await trial.writer();
    await write(9, [1], sealedAs('ninth'));
    await write(10, [2], sealedAs('tenth'));
    const late = await trial.writer();
    const receipt = await late(9, [3], sealedAs('late'));
    await late(10, [4]);
    await trial.expectHeld([1, 2], 'An old batch was written again.');
    strictEqual(receipt, '');
  },

  async 'records an empty batch'(trial) {
    await (await trial.writer())(0, []);
    await (await trial.writer())(0, [1]);
    await trial.expectHeld([], 'Rows were added to a batch that was written as empty.');
  },

  async 'leaves nothing of an attempt that fails before its commit'(trial) {
    const write = await trial.writer();
    const seal = (): Promise<string> => Promise.reject(new Error('The attempt fails here.'));
    await rejects(write(0, numbers(10, MANY_ROWS), { seal }), NO_SEAL);
    await write(0, [1]);
    await trial.expectHeld([1], 'The failed attempt left rows, or a mark that made the retry vanish.');
  },

  async 'keeps one whole attempt of several that race'(trial) {
    const writers = await settleAll([trial.writer(), trial.writer(), trial.writer()]);
    const idsOf = (attempt: number): number[] => numbers(attempt * 100, 100);
    // A loser may throw. The engine would then try again, as the next line does.
    await Promise.allSettled(writers.map((write, at) => write(0, idsOf(at), sealedAs(`${at}`))));
    const winner = await (await trial.writer())(0, idsOf(3), sealedAs('3'));
    await trial.expectHeld(idsOf(Number(winner)), 'The rows are not those of the attempt whose receipt is stored.');
  },

  async 'ignores a writer that was paused past its lease, just before its commit'(trial) {
    const successor = await trial.writer();
    let overtaken: Promise<unknown> | undefined;
    const seal = async (): Promise<string> => {
      overtaken ??= successor(0, [1]).then(() => successor(1, [2]));
      await overtaken;
      return '';
    };
    const leaseEndsAtMs = trial.runtime.clock.nowMs();
    await (await trial.writer())(0, [3], { seal, leaseEndsAtMs: () => leaseEndsAtMs }).catch(() => undefined);
    ok(overtaken, NO_SEAL);
    await overtaken;
    await successor(1, [4]);
    await trial.expectHeld([1, 2], 'The paused writer changed the target when it woke.');
  },
};

const TRUNCATE: Rules<SinkTrial> = {
  async 'replaces what it holds when told to truncate'(trial) {
    const write = await trial.writer(undefined, { truncate: true });
    await write(0, [1, 2]);
    await write(1, [3]);
    await trial.expectHeld([3], 'The last batch did not replace the rest.');
  },

  async 'is emptied by an empty batch when told to truncate'(trial) {
    const write = await trial.writer(undefined, { truncate: true });
    await write(0, [1]);
    await write(1, []);
    await trial.expectHeld([], 'The empty batch left rows.');
  },
};

const TRUNCATE_ONCE: Rules<SinkTrial> = {
  async 'does not truncate for a replay'(trial) {
    const write = await trial.writer(undefined, { truncate: true });
    await write(0, [1]);
    await write(1, [2]);
    await write(1, [3]);
    await write(0, [4]);
    await trial.expectHeld([2], 'A replay replaced the rows.');
  },
};

/**
 * The rules of `Sink`, as cases. `claims` are the sink's capabilities, which decide the rules that apply. `setUp` is
 * called for each case, and gives a target that is empty. The rows are `id INT, text STRING`, in append mode.
 */
export function sinkConformance(
  claims: Pick<SinkCapabilities, 'guarantee' | 'truncate'>,
  setUp: SetUp<SinkFixture>,
): ConformanceCase[] {
  const isExactlyOnce = claims.guarantee === 'exactly-once';
  const rules: Rules<SinkTrial> = {
    async 'has the name it was given, and the capabilities that it is tested for'(trial) {
      const { name, capabilities } = await trial.create('given');
      deepStrictEqual(
        [name, capabilities.guarantee, capabilities.truncate],
        ['given', claims.guarantee, claims.truncate],
      );
    },
    ...ANY_SINK,
    ...(isExactlyOnce && EXACTLY_ONCE),
    ...(claims.truncate && TRUNCATE),
    ...(claims.truncate && isExactlyOnce && TRUNCATE_ONCE),
  };
  return casesOf(
    rules,
    setUp,
    (fixture) => new SinkTrial(fixture),
    (trial) => trial.close(),
  );
}
