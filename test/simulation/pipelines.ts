import { fileSink } from '../../lib/connectors/files/sink/index.ts';
import { readStream, schema, window } from '../../lib/index.ts';
import { brokerSink } from './broker.ts';
import { databaseSink } from './database.ts';
import type { Host } from './host.ts';
import { sourceFor } from './input.ts';
import type { World } from './world.ts';

const TOTALS = { n: 'count(*)', bits: 'CAST(sum(bit) AS BIGINT)' };
const HELD = schema('name STRING, n BIGINT, bits BIGINT');

/** The scenario's query, as one deploy of it is built in one process. */
export function buildQuery(host: Host, world: World, deploy: number) {
  const { scenario, plant } = world;
  const { shape, style, deadLetters } = scenario;
  const sinkOf = (kind: string, name: string, refuses?) => {
    const sink = {
      files: () => fileSink({ name, format: 'json', path: `s3://${name}`, maxRecordsPerFile: name === kind ? 2 : 0 }),
      mysql: () => databaseSink(name, host, world, refuses),
      kafka: () => brokerSink(name, host, world),
    }[kind]();
    return plant.sink?.(sink) ?? sink;
  };
  const refuses = deadLetters && !scenario.isStateful ? (row) => (row.id + deploy) % 5 === 4 : undefined;
  const sinks = scenario.sinks.map((kind) => sinkOf(kind, kind, refuses));

  const mayFail = failingStep(world, deploy);
  const stamped = readStream(sourceFor(host, world)).map((row) => stamp(mayFail(row), host, world));
  const writer = withState(stamped, world, mayFail).writeStream({
    name: 'q',
    checkpointLocation: 'dynamodb://checkpoints',
    stateLocation: 's3://state',
    outputMode: { sums: 'update', table: 'complete' }[shape] ?? 'append',
    deadLetters: deadLetters && sinkOf(deadLetters, 'dead'),
    lateRows: shape === 'windows' ? sinkOf('mysql', 'late') : undefined,
  });
  if (shape === 'branches') {
    const branch = (batch, sink) => batch.flatMap((row) => [mayFail(row)]).writeTo(sink);
    return writer.foreachBatch((batch) => Promise.all(sinks.map((sink) => branch(batch, sink))));
  }
  if (style === 'to') return writer.to(...sinks);
  return writer.foreachBatch(async (batch) => {
    if (style === 'foreachBatch' || (await batch.count()) > 0) await batch.writeTo(...sinks);
  });
}

/** Which rows fail differs from one deploy to the next, and from one attempt to the next. */
function failingStep({ scenario, faults, random, scheduler }: World, deploy: number) {
  let luck = { step: -1, isBad: false };
  return (row) => {
    if (!scenario.deadLetters || row.name === 'last') return row;
    if (!scenario.rowsFailTogether || luck.step !== scheduler.step)
      luck = { step: scheduler.step, isBad: random.chance(0.35) };
    if (scenario.faults.includes('row that fails by chance') && luck.isBad) {
      faults.count('row that fails by chance');
      throw new Error('bad luck');
    }
    if (!scenario.faults.includes('redeploy') || (row.id + deploy) % 4 !== 0) return row;
    faults.count('row that fails in one deploy only');
    throw new Error(`a bug in deploy ${deploy}`);
  };
}

/** No two attempts give the same rows. A batch's rows all pass within one step of the scheduler. */
function stamp(row, host: Host, { runs, scheduler }: World) {
  const stamp = `${host.name}@${scheduler.step}`;
  runs[stamp] = [...(runs[stamp] ?? []), row.id];
  return { ...row, stamp };
}

function withState(stream, { scenario }: World, mayFail) {
  switch (scenario.shape) {
    case 'distinct': {
      const distinct = stream.dropDuplicates('name');
      return scenario.partitions === 1 ? distinct : distinct.flatMap((row) => [mayFail(row)]);
    }
    case 'sums':
    case 'table':
      return stream.groupBy('name').agg(TOTALS);
    case 'windows':
      return stream
        .withWatermark(
          'happened',
          '1 second',
          scenario.source === 'push' ? { expectedPartitions: scenario.partitions } : {},
        )
        .groupBy(window('happened', '3 seconds'))
        .agg(TOTALS);
    case 'timers':
      return stream
        .groupBy('name')
        .flatMapGroupsWithState({ state: HELD, output: HELD, timeout: 'processingTime' }, hold);
    default:
      return stream;
  }
}

function hold({ name }, rows, state) {
  const held = state.value ?? { name, n: 0n, bits: 0n };
  if (state.hasTimedOut) {
    state.remove();
    return [held];
  }
  state.update([...rows].reduce(({ n, bits }, row) => ({ name, n: n + 1n, bits: bits + row.bit }), held));
  state.setTimeoutDuration('10 seconds');
  return [];
}
