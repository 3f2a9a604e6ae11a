import { countWindow, processingTimeWindow, schema } from '../../../lib/index.ts';
import type { Site } from '../site.ts';
import { overRows } from './over-rows.ts';
import { type Setup, settings } from './setup.ts';

function stateful(site: Site, steps, text) {
  const setup = overRows(site, settings(), steps, text);
  return { ...setup, restore: async () => void setup.restoreRows() };
}

/** One call for each way in which a partial result is stored. */
const AGGREGATES = {
  n: 'count(*)',
  total: 'sum(m)',
  money: 'sum(CAST(m AS DECIMAL(9,2)))',
  mean: 'avg(CAST(m AS DECIMAL(9,2)))',
  least: 'min(m)',
  most: 'max(m)',
  head: 'first(m)',
  tail: 'last(m)',
  minutes: 'collect_set(m)',
  spread: 'variance(m)',
};

export async function countWindows(site: Site): Promise<Setup> {
  const steps = (stream) =>
    stream
      .withWatermark('seen', '1 day')
      .dropDuplicatesWithinWatermark('name', 'seen')
      .withColumn('m', 'minute(seen)')
      .groupBy('name', countWindow(3))
      .agg(AGGREGATES);
  const shown = (value) => (Array.isArray(value) ? value.toSorted() : Number(Number(value).toFixed(3)));
  const text = (row) => [row.name, ...Object.keys(AGGREGATES).map((name) => `${name}=${shown(row[name])}`)].join(' ');
  const setup = stateful(site, steps, text);
  return { ...setup, feed: async () => setup.add('b 00:01', 'b 01:05') };
}

export async function clockWindows(site: Site): Promise<Setup> {
  const steps = (stream) => stream.groupBy('name', processingTimeWindow('1 day')).count();
  const setup = stateful(site, steps, (row) => `${row.name} ${row.window_start.slice(0, 10)} ${row.count}`);
  return { ...setup, feed: async () => site.wait(24 * 3_600_000) };
}

/** A key's count comes out when it has had no row for two hours. */
export async function timers(site: Site): Promise<Setup> {
  const [state, output] = [schema('visits INT'), schema('name STRING, visits INT')];
  const count = ({ name }, rows, held) => {
    const visits = (held.value?.visits ?? 0) + rows.length;
    if (held.hasTimedOut) {
      held.remove();
      return [{ name, visits }];
    }
    held.update({ visits });
    held.setTimeoutDuration('2 hours');
    return [];
  };
  const steps = (stream) =>
    stream.groupBy('name').flatMapGroupsWithState({ state, output, timeout: 'processingTime' }, count);
  const setup = stateful(site, steps, (row) => `${row.name} ${row.visits}`);
  return { ...setup, feed: async () => site.wait(3 * 3_600_000) };
}
