import type { Provider } from '../../contracts/provider.ts';
import { consoleOptions, consoleSink } from './console-sink.ts';
import { printOptions, printSink } from './print-sink.ts';

export { type ConsoleSinkOptions, consoleSink } from './console-sink.ts';
export { type PrintSinkOptions, printSink } from './print-sink.ts';

/** `format('console')`. */
export const consoleProvider: Provider = { name: 'console', sink: { options: consoleOptions, create: consoleSink } };

/** `format('print')`. */
export const printProvider: Provider = { name: 'print', sink: { options: printOptions, create: printSink } };
