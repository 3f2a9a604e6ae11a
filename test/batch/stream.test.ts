import { expect, test } from 'vitest';
import { withWorkspace } from '../../lib/batch/workspace.ts';

const ROWS = 400_000;

const withNumbers = (use) =>
  withWorkspace(async (workspace) => use(workspace, (await workspace.createTable(`FROM range(${ROWS}) t(n)`)).name));

async function textsOf(chunks) {
  const texts = [];
  for await (const { rowCount, spans } of chunks) {
    const spanAt = spans(0);
    for (let at = 0; at < rowCount; at++) {
      const span = spanAt(at);
      texts.push(span?.bytes.toString('utf8', span.start, span.start + span.length));
    }
  }
  return texts;
}

test('a stream gives every row of several row groups in order', () =>
  withNumbers(async (workspace, table) => {
    const sql = `SELECT CASE WHEN n % 5 > 0 THEN repeat('é', n % 9) || n END FROM ${table}`;
    const texts = await textsOf(workspace.stream(sql, ROWS));
    expect(texts).toHaveLength(ROWS);
    expect(texts.findIndex((text, n) => text !== (n % 5 > 0 ? 'é'.repeat(n % 9) + n : undefined))).toBe(-1);
  }));

test.each([0, ROWS - 1])('an error at row %i is thrown, and does not pass for the end', (failing) =>
  withNumbers(async (workspace, table) => {
    const sql = `SELECT CASE WHEN n = ${failing} THEN error('planted') ELSE repeat('x', 50) END FROM ${table}`;
    await expect(textsOf(workspace.stream(sql, ROWS))).rejects.toThrow('planted');
  }),
);

test('a stream that is left early frees its connection, and one that outlives its batch fails', async () => {
  const late = await withNumbers(async (workspace, table) => {
    const open = () => workspace.stream(`SELECT n::VARCHAR FROM ${table}`, ROWS);
    for await (const _ of open()) break;
    expect(await workspace.query(`SELECT count(*) AS n FROM ${table}`)).toEqual([{ n: BigInt(ROWS) }]);
    const chunks = open()[Symbol.asyncIterator]();
    await chunks.next();
    return chunks;
  });
  await expect(late.next()).rejects.toThrow('used after it ended');
});
