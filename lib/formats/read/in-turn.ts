import { setImmediate as nextTurn } from 'node:timers/promises';

export type Load = () => Promise<void>;

/** Runs loads one after the other. JavaScript prepares each while DuckDB, on its own thread, runs the one before. */
export async function loadInTurn(loads: AsyncIterable<Load> | Iterable<Load>): Promise<void> {
  let loading = Promise.resolve();
  try {
    for await (const load of loads) {
      await loading;
      loading = load();
      // It is awaited above or below. Its statement has to start before the next preparation takes up this thread.
      await Promise.race([loading.catch(() => undefined), nextTurn()]);
    }
  } finally {
    await loading;
  }
}
