import { memorySource } from '../../../lib/connectors/memory/index.ts';
import { readStream, schema } from '../../../lib/index.ts';
import { tempFolder } from '../../services/index.ts';

/** A memory source that holds `rows`. */
export function sourceOf(ddl, rows = [], options = {}) {
  const source = memorySource(schema(ddl), options);
  source.addData(rows);
  return source;
}

/** A query from `source` to `sink` on a new checkpoint. */
export function queryOf(source, sink, options = {}) {
  return readStream(source)
    .writeStream({ name: 'test', checkpointLocation: tempFolder(), ...options })
    .to(sink);
}

/** Runs a query until it has read all that is there. */
export function drain(query) {
  return query.start({ trigger: 'availableNow' }).awaitTermination();
}
