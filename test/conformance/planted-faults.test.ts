import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { schema } from '../../lib/index.ts';
import { checkpointStoreConformance, sinkConformance, sourceConformance } from '../../lib/testing/index.ts';
import { broken } from './register.ts';

/** With no fault, the connector passes every case. With each, the case that is named fails. */
function plant(suiteWith, faults) {
  test('passes when sound', async () => expect(await broken(suiteWith(undefined))).toEqual([]));
  test.each(faults)('fails when it %s', async (fault, rule) => {
    const cases = suiteWith(fault).filter(({ name }) => name.includes(rule));
    expect(await broken(cases)).toHaveLength(1);
  });
  test('has no case that no fault breaks', () => {
    const untested = suiteWith(undefined).filter(({ name }) => !faults.some(([, rule]) => name.includes(rule)));
    expect(untested).toEqual([]);
  });
}

function sinkWith(fault) {
  const [heads, rows] = [new Map(), []];
  const create = (name) => {
    let isClosed = false;
    async function addBatch(batchId, batch, { queryId, lane, seal, truncate }) {
      const parts = { queryId, lane: fault === 'ignores the case of lanes' ? lane.toLowerCase() : lane, name };
      const key = JSON.stringify({ ...parts, [fault?.replace('keys without the ', '')]: undefined });
      const skipped = () => {
        const head = heads.get(key);
        if (!head || (fault === 'knows only its last batch' ? head.batchId !== batchId : head.batchId < batchId))
          return;
        return { receipt: head.batchId === batchId && fault !== 'forgets receipts' ? head.receipt : '' };
      };
      if (isClosed) throw new Error('closed');
      if (fault === 'truncates before it checks' && truncate) rows.length = 0;
      if (skipped() || (fault === 'passes over empty batches' && batch.rowCount === 0)) return skipped();
      const added = (await batch.collect()).slice(0, fault === 'reads one chunk' ? 2048 : undefined);
      if (fault === 'writes rows outside its transaction') rows.push(...added.splice(0));
      const receipt = await seal();
      if (fault !== 'checks without a lock' && skipped()) return skipped();
      if (truncate && fault !== 'never truncates') rows.length = 0;
      heads.set(key, { batchId, receipt });
      rows.push(...added);
      return { receipt };
    }
    const guarantee = fault === 'claims less than it is tested for' ? 'at-least-once' : 'exactly-once';
    const close = () => {
      isClosed = fault === 'stays closed';
    };
    return { name, capabilities: { outputModes: ['append'], truncate: true, guarantee }, addBatch, close };
  };
  return { create, read: async () => rows };
}

describe('a sink', () =>
  plant(
    (fault) => sinkConformance({ guarantee: 'exactly-once', truncate: true }, () => sinkWith(fault)),
    [
      ['claims less than it is tested for', 'capabilities'],
      ['reads one chunk', 'every row'],
      ['stays closed', 'after it was closed'],
      ['keys without the lane', 'several lanes'],
      ['ignores the case of lanes', 'several lanes'],
      ['keys without the queryId', 'new checkpoint'],
      ['keys without the name', 'another name'],
      ['forgets receipts', 'returns the receipt'],
      ['knows only its last batch', 'before its last'],
      ['passes over empty batches', 'records an empty batch'],
      ['passes over empty batches', 'is emptied'],
      ['writes rows outside its transaction', 'leaves nothing'],
      ['checks without a lock', 'that race'],
      ['checks without a lock', 'paused past its lease'],
      ['never truncates', 'replaces what it holds'],
      ['truncates before it checks', 'does not truncate'],
    ],
  ));

function sourceWith(fault) {
  let length = 0;
  const create = () => {
    let [next, isStopped] = [undefined, false];
    const id = Math.random();
    return {
      format: 'numbers',
      schema: () => schema('id INT, reader DOUBLE'),
      availableNow: async () => length,
      latestOffset(offset, { until = length }) {
        if (isStopped) throw new Error('stopped');
        const remembered = { 'trusts its memory': next ?? offset, 'keeps its place in memory': next };
        const start = Number((fault in remembered ? remembered[fault] : offset) ?? 0);
        const end = Math.min(start + 3, fault === 'ignores until' ? length : until);
        if (end <= start && fault !== 'is never idle') return undefined;
        next = end;
        return { end, detail: start };
      },
      read({ end, detail: start }, into) {
        const ids = Array.from({ length: end - start + Number(fault === 'reads its end too') }, (_, at) => start + at);
        return into.addRows(ids.map((n) => ({ id: n, reader: fault === 'changes values on a replay' ? id : 0 })));
      },
      stop() {
        isStopped = fault === 'stays stopped';
      },
    };
  };
  const add = (ids) => {
    length += ids.length;
  };
  return { create, add, idOf: (row) => row.id };
}

describe('a source', () =>
  plant(
    (fault) => sourceConformance(() => sourceWith(fault)),
    [
      ['reads its end too', 'each record once'],
      ['is never idle', 'each record once'],
      ['keeps its place in memory', 'goes on from its offset'],
      ['stays stopped', 'after stop'],
      ['changes values on a replay', 'the same rows'],
      ['trusts its memory', 'thrown away'],
      ['trusts its memory', 'two processes'],
      ['ignores until', 'availableNow'],
    ],
  ));

function storeWith(fault) {
  const items = new Map();
  const pathOf = (query, key) => (fault === 'ignores case' ? `${query}/${key}`.toLowerCase() : `${query}/${key}`);
  const create = () => {
    let cached = null;
    return {
      async get(query, key) {
        cached = (fault === 'caches reads' && cached) || items.get(pathOf(query, key));
        return cached;
      },
      async putIf(query, item, expected) {
        const stored = items.get(pathOf(query, item.key))?.version;
        if (fault === 'is not atomic') await nextTurn();
        if (stored !== expected && fault !== 'always writes')
          return stored === item.version && fault !== 'refuses a repeat';
        items.set(pathOf(query, item.key), item);
        return true;
      },
      list: async (query) =>
        [...items]
          .flatMap(([path, item]) => (path.startsWith(pathOf(query, '')) ? item : []))
          .slice(0, fault === 'lists one page' ? 3 : undefined),
    };
  };
  return { create };
}

describe('a checkpoint store', () =>
  plant(
    (fault) => checkpointStoreConformance(() => storeWith(fault)),
    [
      ['always writes', 'expected version'],
      ['caches reads', 'every client'],
      ['refuses a repeat', 'repeated write'],
      ['is not atomic', 'racing'],
      ['ignores case', 'only in case'],
      ['lists one page', 'megabyte'],
    ],
  ));
