import { describe, expect, test } from 'vitest';
import { fileSource } from '../../lib/connectors/files/index.ts';
import { Checkpoint } from '../../lib/engine/checkpoint.ts';
import { laneFormat } from '../../lib/engine/records.ts';
import { readStream } from '../../lib/index.ts';
import { readStatus } from '../../lib/operations/status.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { load, VERSIONS } from './fixtures.ts';
import { distinctUpTo, event, migrate, type OPERATIONS, pause, pushed, upTo } from './operations.ts';
import { lake, settings } from './pipelines/setup.ts';
import { Site } from './site.ts';

describe.each(VERSIONS)('as %s left it', (version) => {
  async function restored(name: keyof typeof OPERATIONS) {
    const [site, fixture] = [new Site(), load(version, 'operation', name)];
    await site.restore(fixture);
    const checkpoint = await Checkpoint.open(upTo(0)[PLAN], site.runtime);
    const status = await readStatus(checkpoint, { nowMs: site.runtime.clock.nowMs() });
    const ids = async () => (await site.rowsIn('s3://lake')).map(({ id }) => id).sort();
    const laneIn = (key: string) => laneFormat.read(fixture.buckets['s3://state'][key].json, key);
    return { site, fixture, status, ids, laneIn };
  }

  test('a batch that failed shows its error, and runs again', async () => {
    const { site, status, ids } = await restored('stuck');
    expect(status.lanes).toMatchObject([{ condition: 'stuck' }]);
    expect(status.lanes[0].lastError.message).toContain('an outage');
    expect((await site.invoke(upTo(4))).batches).toMatchObject([{ batchId: 1, attempts: 2 }]);
    expect(await ids()).toEqual([0, 1, 2, 3]);
  });

  test('a skipped batch is on record, and an empty batch follows it', async () => {
    const { site, status, ids, laneIn } = await restored('skipped');
    const [{ repairs }] = status.lanes;
    expect(repairs).toMatchObject([{ action: 'skip', batchId: 1 }]);
    expect(laneIn(`${repairs[0].folder}lane.json`)).toMatchObject({ pending: { range: { end: [2, 2] } } });
    expect((await site.invoke(upTo(4))).batches).toMatchObject([{ batchId: 2, inputRows: 0 }]);
    await site.invoke(upTo(5));
    expect(await ids()).toEqual([0, 1, 4]);
  });

  test('a reset is on record, and its lane goes on from the new position with no state', async () => {
    const { site, status, ids, laneIn } = await restored('reset');
    const [{ repairs }] = status.lanes;
    expect(repairs).toMatchObject([{ action: 'reset', batchId: 1 }]);
    expect(laneIn(`${repairs[0].folder}lane.json`).offset).toEqual([2, 1]);
    await site.invoke(distinctUpTo(4));
    expect(await ids()).toEqual([0, 1, 2, 2, 3]);
  });

  test('a pause holds until it is resumed', async () => {
    const { site, status, ids } = await restored('paused');
    expect(status).toMatchObject({ paused: true, lanes: [{ condition: 'paused' }] });
    expect(await site.invoke(upTo(3))).toMatchObject({ status: 'paused' });
    await pause(site, false);
    await site.invoke(upTo(3));
    expect(await ids()).toEqual([0, 1, 2]);
  });

  test('a lane that refused a deploy says so, and goes on under the earlier one', async () => {
    const { site, status, ids } = await restored('refused');
    expect(status.lanes).toMatchObject([{ condition: 'stuck', lastError: { code: 'LAYOUT_CHANGED' } }]);
    await site.invoke(upTo(3));
    expect(await ids()).toEqual([0, 1, 2]);
  });

  test('a migration that was cut short keeps its lanes closed, and can be finished', async () => {
    const { site, status, ids } = await restored('migrating');
    expect(status.migratingTo).toMatchObject({ lanes: 2 });
    await expect(site.invoke(upTo(6))).rejects.toThrow(/migrat/);
    await migrate(site, upTo(6, { shards: 2 }));
    expect(await ids()).toEqual([0, 1, 2, 3]);
    await site.invoke(upTo(6, { shards: 2 }));
    expect(await ids()).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test('a finished migration refuses the old layout, and starts the new lanes where the old one ended', async () => {
    const { site, fixture, ids, laneIn } = await restored('migrated');
    expect(laneIn(`q/${fixture.items['lane:main'].queryId}/main/migrated.json`).offset).toEqual([2, 1]);
    await expect(site.invoke(upTo(5))).rejects.toMatchObject({ code: 'LAYOUT_CHANGED' });
    await site.invoke(upTo(5, { shards: 2 }));
    expect(await ids()).toEqual([0, 1, 2, 3, 4]);
  });

  test('state that a migration carried over is used', async () => {
    const { site, ids } = await restored('migrated-state');
    expect((await site.invoke(distinctUpTo(5))).batches).toMatchObject([{ batchId: 0, inputRows: 3 }]);
    expect(await ids()).toEqual([0, 1, 2]);
  });

  test('a lane that was only reserved starts', async () => {
    const { site, fixture, ids } = await restored('reserved');
    expect(fixture.items['lane:in-0'].vacant).toBe(true);
    await site.invoke(pushed(), event('{"id":7}'));
    expect(await ids()).toEqual([7]);
  });

  test('a dead letter that was set aside can be fed back in', async () => {
    const { site, fixture, ids } = await restored('set-aside');
    const [key] = Object.keys(fixture.buckets['s3://state']).filter((name) => name.includes('/dead-letters/'));
    await site.bucket('s3://letters').put('a.json', Buffer.from(fixture.buckets['s3://state'][key].text));
    await site.invoke(
      readStream(fileSource({ format: 'deadLetters', path: 's3://letters', schema: 'id DOUBLE' }))
        .writeStream({ ...settings(), name: 'again' })
        .to(lake()),
    );
    expect(await ids()).toEqual([1.5]);
  });
});
