import { describe, expect, test } from 'vitest';
import { foreachSink, writerSink } from '../../../lib/connectors/foreach/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { write } from '../files/sink/direct.ts';
import { drain, queryOf, sourceOf } from '../memory/run.ts';

function twoPartitions() {
  const source = sourceOf('id INT');
  for (const [id, partition] of [
    [1, 0],
    [2, 3],
    [3, 0],
  ])
    source.addData([{ id }], partition);
  return source;
}

/** Records calls, and throws at those in `failing`. */
function recorder(...failing) {
  const calls = [];
  const note = async (call) => {
    calls.push(call);
    if (failing.includes(call)) throw new Error(`${call} broke`);
  };
  return { calls, note };
}

describe('foreachSink', () => {
  const writerOf = (note, opens = () => undefined) => ({
    open: (partition, epoch) => note(`open ${partition} ${epoch}`).then(() => opens(partition)),
    process: ({ id }) => note(`process ${id}`),
    close: (error) => note(`close ${error === null ? null : error.message}`),
  });

  test('opens, processes and closes each partition, and skips one whose open returns false', async () => {
    const { calls, note } = recorder();
    await drain(
      queryOf(twoPartitions(), foreachSink(writerOf(note, (partition) => (partition === 3 ? false : undefined)))),
    );
    expect(calls).toEqual(['open 0 0', 'process 1', 'process 3', 'close null', 'open 3 0', 'close null']);
  });

  test.each([
    [['open 0 0'], ['open 0 0']],
    [['process 1'], ['open 0 0', 'process 1', 'close process 1 broke']],
    [
      ['process 1', 'close process 1 broke'],
      ['open 0 0', 'process 1', 'close process 1 broke'],
    ],
    [['close null'], ['open 0 0', 'process 1', 'process 3', 'close null']],
  ])('when %j throws, the batch fails with the first error', async (failing, expected) => {
    const { calls, note } = recorder(...failing);
    const query = queryOf(twoPartitions(), foreachSink(writerOf(note)));
    await expect(drain(query)).rejects.toThrow(new RegExp(`: ${failing[0]} broke$`));
    expect(calls).toEqual(expected);
  });

  test('each partition gets a fresh copy of the writer, or a new one from createWriter', async () => {
    const sums = [];
    class Copied {
      sum = 0;
      process({ id }) {
        this.sum += id;
      }
      close() {
        sums.push(this.sum);
      }
    }
    class Private {
      #sum = 0;
      process({ id }) {
        this.#sum += id;
      }
      close() {
        sums.push(this.#sum);
      }
    }
    await drain(queryOf(twoPartitions(), foreachSink(new Copied())));
    await drain(queryOf(twoPartitions(), foreachSink({ createWriter: () => new Private() })));
    expect(sums).toEqual([4, 2, 4, 2]);
  });

  test('takes a plain function, and refuses what is no writer', async () => {
    const ids = [];
    await drain(
      queryOf(
        twoPartitions(),
        foreachSink(({ id }) => ids.push(id)),
      ),
    );
    expect(ids).toEqual([1, 3, 2]);
    for (const target of [{}, undefined]) expect(() => foreachSink(target)).toThrow(/a writer with process/);
  });
});

describe('writerSink', () => {
  const protocolOf = (note) => ({
    name: 'custom',
    createWriter: (partition) => ({
      write: ({ id }) => note(`write ${id}`),
      commit: () => note(`commit ${partition}`).then(() => `m${partition}`),
      abort: () => note(`abort ${partition}`),
      close: () => note(`close ${partition}`),
    }),
    commit: (messages, { epochId }) => note(`job commit ${epochId} [${messages}]`),
    abort: (messages) => note(`job abort [${messages}]`),
  });
  const FIRST = ['write 1', 'write 3', 'commit 0', 'close 0'];
  const BOTH = [...FIRST, 'write 2', 'commit 3', 'close 3'];

  test("commits the job with each writer's message, and an empty batch with none", async () => {
    const { calls, note } = recorder();
    await drain(queryOf(twoPartitions(), writerSink(protocolOf(note))));
    await write(writerSink(protocolOf(note)), 1, 'id INT', []);
    expect(calls).toEqual([...BOTH, 'job commit 0 [m0,m3]', 'job commit 1 []']);
  });

  test.each([
    [
      ['write 2', 'abort 3'],
      [...FIRST, 'write 2', 'abort 3', 'close 3', 'job abort [m0]'],
    ],
    [['commit 3'], [...FIRST, 'write 2', 'commit 3', 'abort 3', 'close 3', 'job abort [m0]']],
    [['close 0'], [...FIRST, 'job abort [m0]']],
    [['job commit 0 [m0,m3]'], [...BOTH, 'job commit 0 [m0,m3]', 'job abort [m0,m3]']],
  ])('when %j throws, the job aborts with the messages so far', async (failing, expected) => {
    const { calls, note } = recorder(...failing);
    await expect(drain(queryOf(twoPartitions(), writerSink(protocolOf(note))))).rejects.toThrow(`${failing[0]} broke`);
    expect(calls).toEqual(expected);
  });

  test('its commit can refuse rows as any sink does', async () => {
    const dead = memorySink();
    const commit = async (_, { seal }) => ({ receipt: await seal([{ index: 1, reason: 'too even' }]) });
    await drain(
      queryOf(twoPartitions(), writerSink({ ...protocolOf(recorder().note), commit }), { deadLetters: dead }),
    );
    expect(dead.rows()).toMatchObject([{ reason: 'too even', raw: '{"id":2}' }]);
  });

  test('promises little unless told more, and refuses an incomplete protocol', () => {
    const protocol = protocolOf(recorder().note);
    expect(writerSink({ ...protocol, capabilities: { truncate: true } }).capabilities).toEqual({
      outputModes: ['append'],
      truncate: true,
      guarantee: 'at-least-once',
    });
    expect(() => writerSink({ ...protocol, commit: undefined })).toThrow(/"commit" is required/);
  });
});
