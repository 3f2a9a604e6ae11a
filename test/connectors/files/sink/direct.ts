import { TableBuilder } from '../../../../lib/batch/builder.ts';
import { sinkBatch } from '../../../../lib/batch/sink-batch.ts';
import { withWorkspace } from '../../../../lib/batch/workspace.ts';
import { systemClock } from '../../../../lib/core/clock.ts';
import { schema } from '../../../../lib/core/column-type.ts';
import { Deadline } from '../../../../lib/core/deadline.ts';
import { defaultRuntime } from '../../../../lib/runtime/default-runtime.ts';

/** Hands a sink one batch with no engine. `rows` is an array, or a SELECT. */
export function write(sink, batchId, ddl, rows, overrides = {}) {
  const fail = ({ reason }) => {
    throw new Error(reason);
  };
  return withWorkspace(async (workspace) => {
    const builder = new TableBuilder(schema(ddl), workspace, { keepsRaw: false, reject: fail });
    await (typeof rows === 'string' ? builder.addSql(rows) : builder.addRows(rows));
    const context = {
      ...defaultRuntime(),
      ...{ queryName: 'test', queryId: 'q1', lane: 'main', schema: builder.schema, outputMode: 'append' },
      ...{ truncate: false, keepsRefused: false, deadline: new Deadline(systemClock) },
      seal: async (refused = []) => refused.map(fail).join(''),
      ...overrides,
    };
    await sink.open?.(context);
    return sink.addBatch(batchId, sinkBatch(await builder.finish(), workspace), context);
  });
}
