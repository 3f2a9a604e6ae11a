import { Console } from 'node:console';
import { inspect } from 'node:util';
import { ERROR_CODES, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { redact } from '../core/redact.ts';
import { printable } from '../core/value-text.ts';

const closed = new AbortController();

/** Aborts when the reader of standard output has gone, as `head` does once it has its lines. */
export const outputClosed: AbortSignal = closed.signal;

/** Keeps standard output for results: what a pipeline's own code logs goes to standard error. */
export function guardOutput(): void {
  globalThis.console = new Console(process.stderr);
  process.stdout.on('error', (error) => {
    if (!isRecord(error) || error.code !== 'EPIPE') throw error;
    closed.abort();
  });
  // With standard error gone, there is nowhere left to report to.
  process.stderr.on('error', () => undefined);
}

/** Writes a result to standard output. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

/** Writes a report to standard output, with secrets masked and control characters spelled out. */
export function printLines(lines: readonly string[]): void {
  print(lines.map((line) => printable(redact(line))).join('\n'));
}

/** Tells the user something, on standard error. */
export function tell(message: string): void {
  process.stderr.write(`${redact(message).split('\n').map(printable).join('\n')}\n`);
}

export function reportFailure(error: unknown, withStack: boolean): void {
  // By its code, not its class: a module may import another copy of Millrace than the command's.
  const code = ERROR_CODES.find((known) => isRecord(error) && error.code === known);
  tell(`millrace: ${code ?? 'INTERNAL'}: ${messageOf(error)}`);
  if (withStack) tell(inspect(error, { depth: 4 }));
  else if (code === undefined || code === 'INTERNAL') tell('Add --stack to see where.');
}

/** Exits once the output is written, whatever timers or sockets a pipeline's own code has left open. */
export async function exit(): Promise<never> {
  const flushed = (stream: NodeJS.WriteStream): Promise<unknown> => new Promise((done) => stream.write('', done));
  await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
  process.exit();
}
