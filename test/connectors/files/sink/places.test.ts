import { expect, test } from 'vitest';
import { withWorkspace } from '../../../../lib/batch/workspace.ts';
import { findPartitions, keySql, placeSql } from '../../../../lib/connectors/files/sink/partitions.ts';

const DAY = [{ name: 'day', type: { kind: 'date', nullable: true } }];

test.each([
  ['near days with gaps', "'1969-12-25', '1969-12-30', '1970-01-02', '1970-01-09'"],
  ['a null', "'2001-01-01', '2001-01-02', NULL"],
  ['days that are far apart', "'0001-01-01', '1000-01-01', '9999-12-31'"],
  ['days with no plain text', "'2001-01-01', '0044-03-15 (BC)', '12345-01-01', 'infinity'"],
])('each row finds its partition among %s, and none when that is left out', async (_, days) => {
  await withWorkspace(async (workspace) => {
    const rows = `(SELECT unnest([${days}]::DATE[]) AS day)`;
    const kept = (await findPartitions(rows, DAY, 100, workspace)).slice(1);
    const placed = await workspace.query(`SELECT ${keySql(DAY)} AS key, ${placeSql(DAY, kept)} AS place FROM ${rows}`);
    expect(placed.map(({ place }) => place ?? -1)).toEqual(
      placed.map((row) => kept.findIndex(({ key }) => key === row.key)),
    );
  });
});
