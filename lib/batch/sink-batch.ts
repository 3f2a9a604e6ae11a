import type { SinkBatch } from '../contracts/sink.ts';
import type { StoredFrame, Workspace } from '../contracts/workspace.ts';
import { Schema } from '../core/schema.ts';
import { collectRows, rowChunks } from './frame.ts';

const PARTITION = 'coalesce(_mr_partition, 0)';

export function sinkBatch(frame: StoredFrame, workspace: Workspace): SinkBatch {
  const { relation } = frame;
  const schema = new Schema(frame.schema.fields);
  return {
    ...frame,
    workspace,
    chunks(partition) {
      const rows = partition === undefined ? relation : `${relation} WHERE ${PARTITION} = ${Number(partition)}`;
      return rowChunks(schema, rows, workspace);
    },
    collect: () => collectRows(schema, relation, workspace),
    async partitions() {
      const rows = await workspace.query(`SELECT DISTINCT ${PARTITION} AS id FROM ${relation} ORDER BY id`);
      return rows.map((row) => Number(row.id));
    },
  };
}
