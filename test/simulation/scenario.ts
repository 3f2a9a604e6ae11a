import { CALL_FAULTS, SCRIPTED_FAULTS } from './faults.ts';
import type { Random } from './random.ts';

const SINK_KINDS = ['files', 'mysql', 'kafka'] as const;

/**
 * - `rows`: no state.
 * - `branches`: no state, and each sink has a step of its own that rows can fail in.
 * - `distinct`: the first row of each key.
 * - `sums`, `table`: a count and a sum for each key, in update and in complete mode.
 * - `windows`: the same for each window, with a watermark and late rows.
 * - `timers`: user state that is given out when its timer fires.
 */
const SHAPES = ['rows', 'rows', 'rows', 'rows', 'branches', 'branches', 'distinct', 'distinct'].concat([
  'sums',
  'table',
  'windows',
  'timers',
]);

export type Scenario = ReturnType<typeof drawScenario>;

/** Each run gets only some kinds of fault, so that the common ones do not always end an attempt before a rare one can. */
export function drawScenario(random: Random) {
  const shape = random.pick(SHAPES);
  const isStateful = shape !== 'rows' && shape !== 'branches';
  const source = random.pick(['pull', 'pull', 'pull', 'push', 'push', 'push', 'files']);
  const kinds = { table: ['mysql'], sums: ['mysql', 'kafka'] }[shape] ?? SINK_KINDS;
  const partitions = random.between(1, 2);
  return {
    shape,
    isStateful,
    source,
    partitions,
    shards: source === 'pull' && !isStateful && random.chance(0.3) ? partitions : 1,
    sinks: random.some(kinds, 0.45),
    deadLetters: shape === 'branches' || random.chance(0.6) ? random.pick(SINK_KINDS) : undefined,
    /** `unless empty` is a foreachBatch that leaves its sinks alone when it has no rows. */
    style: shape === 'table' ? 'to' : random.pick(['to', 'to', 'foreachBatch', 'unless empty']),
    rounds: random.between(3, 5),
    recordsPerRound: random.pick([1, 3, 3]),
    /** As when a service that the callback asks is down: a batch's rows all fail, or none does. */
    rowsFailTogether: random.chance(0.5),
    faults: [...random.some(CALL_FAULTS, 0.4), ...random.some(SCRIPTED_FAULTS, 0.6)],
    ratePerCall: random.pick([0.05, 0.1, 0.2]),
  };
}
