import { tell } from './process.ts';

/** Under npm, one Ctrl-C arrives twice: from the terminal, and passed on. */
const ECHO_MS = 100;

/** Calls `stop` at the first SIGINT or SIGTERM. A second one ends the process at once. */
export function onStopSignal(stop: (signal: NodeJS.Signals) => void): void {
  const signals = ['SIGINT', 'SIGTERM'] as const;
  let isStopping = false;
  const listener = (signal: NodeJS.Signals): void => {
    if (isStopping) return;
    isStopping = true;
    stop(signal);
    // With no listener the system ends the process, even one that is busy in a callback or in DuckDB.
    setTimeout(() => {
      for (const each of signals) process.off(each, listener);
      tell('Stopping after the running batch. Press Ctrl-C again to stop at once: the next run repeats that batch.');
    }, ECHO_MS).unref();
  };
  for (const signal of signals) process.on(signal, listener);
}
