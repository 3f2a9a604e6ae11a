import { onTestFinished } from 'vitest';
import { memorySink, memorySource } from '../../../lib/connectors/memory/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { SETTINGS, world } from '../../support/harness.ts';

/** A whole minute, so that tests know where windows of processing time begin. */
export const START_MS = 1_800_000_000_000;

export const at = (seconds) => new Date(seconds * 1000);
export const times = (...seconds) => seconds.map((second) => ({ ts: second === null ? null : at(second) }));
/** Rows as lists of values, with times in seconds and counts as numbers. */
export const brief = (rows) => rows.map((row) => Object.values(row).map(briefValue));

function briefValue(value) {
  if (value instanceof Date) return value.getTime() / 1000;
  return typeof value === 'bigint' ? Number(value) : value;
}

/** A query over a memory source, on a clock that only moves when told. It stays warm until `restart`. */
export function scenario(ddl, steps, { delivery, ...options } = {}) {
  const place = world();
  let nowMs = START_MS;
  place.clock.nowMs = () => nowMs;
  const [source, sink] = [memorySource(schema(ddl)), memorySink()];
  const progress = [];
  const build = (withSteps, withOptions) =>
    withSteps(readStream({ ...source, delivery }))
      .writeStream({ ...SETTINGS, ...options, ...withOptions })
      .to(sink);
  const query = build(steps);
  let engine = place.engine(query);
  onTestFinished(() => engine.close());

  /** Runs batches until there is nothing to do, and returns their rows. */
  async function settle() {
    const rows = [];
    for (let batches = 0; batches < 5; batches++) {
      const result = await engine.tick({ deadline: place.deadline(), maxBatches: 1 });
      if (result.status === 'idle') return rows;
      progress.push(...result.batches);
      rows.push(...sink.batches().at(-1).rows);
    }
    throw new Error('The query never became idle.');
  }

  return {
    ...place,
    query,
    source,
    sink,
    progress,
    settle,
    session: () => engine.session(place.deadline()),
    add(rows, partition) {
      source.addData(rows, partition);
      return settle();
    },
    wait(seconds) {
      nowMs += seconds * 1000;
      return settle();
    },
    async restart(newSteps = steps, newOptions = {}) {
      await engine.close();
      engine = place.engine(build(newSteps, newOptions));
    },
    state: () => progress.at(-1).state,
    lateRows: () => progress.reduce((sum, batch) => sum + batch.state.lateRows, 0),
  };
}
