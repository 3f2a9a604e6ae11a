import { type ChildProcess, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

export const HOST = '127.0.0.1';
const START_TIMEOUT_MS = 180_000;

/** A private server. `address` is plain JSON, and stays the same across restarts. */
export interface Server<Address> {
  readonly address: Address;
  /** Ends the process with SIGKILL, and keeps its data. */
  kill(): Promise<void>;
  /** Kills it if it runs, starts it on the same ports and data, and waits until it is ready. */
  restart(): Promise<void>;
  /** Ends the process and removes its data. */
  stop(): Promise<void>;
}

export interface Launch<Address> {
  readonly address: Address;
  readonly command: string;
  readonly args: readonly string[];
  /** What the server prints once it takes requests. */
  readonly ready: RegExp;
}

/** Lets `prepare` fill a new temp folder, then starts the server that it describes. Output goes to server.log there. */
export async function launch<Address>(
  name: string,
  prepare: (folder: string) => Promise<Launch<Address>>,
): Promise<Server<Address>> {
  const folder = mkdtempSync(join(tmpdir(), `millrace-${name}-`));
  let child: ChildProcess | undefined;
  const cleanUp = (): void => {
    process.off('exit', cleanUp);
    child?.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  const kill = async (): Promise<void> => {
    if (child !== undefined && isRunning(child)) await Promise.all([once(child, 'exit'), child.kill('SIGKILL')]);
  };
  const stop = (): Promise<void> => kill().then(cleanUp);
  process.setMaxListeners(process.getMaxListeners() + 1).on('exit', cleanUp);
  try {
    const { address, command, args, ready } = await prepare(folder);
    const restart = async (): Promise<void> => {
      await kill();
      const logFile = join(folder, 'server.log');
      const log = openSync(logFile, 'w');
      child = spawn(command, args, { cwd: folder, stdio: ['ignore', log, log] });
      closeSync(log);
      await once(child, 'spawn');
      await waitUntilReady(name, child, logFile, ready);
    };
    await restart();
    return { address, kill, restart, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function waitUntilReady(name: string, child: ChildProcess, logFile: string, ready: RegExp): Promise<void> {
  const deadlineMs = Date.now() + START_TIMEOUT_MS;
  for (;;) {
    const log = readFileSync(logFile, 'utf8');
    if (ready.test(log)) return;
    if (!isRunning(child) || Date.now() > deadlineMs) throw new Error(`${name} did not start:\n${log.slice(-4000)}`);
    await delay(50);
  }
}

function isRunning(child: ChildProcess): boolean {
  return child.pid !== undefined && child.exitCode === null && child.signalCode === null;
}

const handedOut = new Set<number>();

/** A free loopback port below the ephemeral range, where no outgoing connection can take it during a restart. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    if (handedOut.has(port)) continue;
    handedOut.add(port);
    const probe = createServer().listen(port, HOST);
    try {
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      if (!(error instanceof Error && 'code' in error && error.code === 'EADDRINUSE')) throw error;
    }
  }
}
