import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { bundle } from '../lib/bundle/bundle.ts';
import type { Addresses, Manifest } from '../test/services/launcher.ts';
import { mavenJars } from '../test/services/maven.ts';
import { python } from '../test/services/python.ts';
import { requireTool } from '../test/services/tools.ts';
import { Worker } from './worker.ts';

/** The size at which Lambda gives a function two whole cores. */
const TWO_CORES_MB = 3538;

export interface Settings {
  /** How many timed runs each contender gets. */
  readonly runs: number;
  /** Shrinks every input, to try the harness. Figures mean something only at 1. */
  readonly scale: number;
}

interface FunctionSettings {
  readonly memoryMb?: number;
  readonly env?: Readonly<Record<string, string>>;
}

export type Launch = (settings?: FunctionSettings) => Worker;

/** What every workload needs: the services, a scratch folder, and the means to start either engine. */
export class Lab {
  readonly runs: number;
  readonly services: Omit<Addresses, 'redis'>;
  readonly #scale: number;
  readonly #env: Manifest['env'];
  readonly #root = mkdtempSync(join(tmpdir(), 'millrace-bench-'));

  constructor({ s3, dynamodb, kafka, mariadb, env, missing }: Manifest, { runs, scale }: Settings) {
    if (!s3 || !dynamodb || !kafka || !mariadb) throw new Error(`${Object.values(missing).join('. ')}.`);
    this.services = { s3, dynamodb, kafka, mariadb };
    this.runs = runs;
    this.#scale = scale;
    this.#env = env;
    process.once('exit', () => this.close());
  }

  /** An even number, so that two partitions share it equally. */
  scaled(rows: number): number {
    return Math.ceil((rows * this.#scale) / 2) * 2;
  }

  newFolder(): string {
    return mkdtempSync(join(this.#root, 'f'));
  }

  /** Bundles one of bench/functions/, as `millrace bundle` would. Returns the folder, or else the zip. */
  bundle(name: 'fan-out' | 'files', zip = false): Promise<string> {
    const entry = join(import.meta.dirname, 'functions', `${name}.ts`);
    return bundle({ entry, folder: this.newFolder(), architecture: 'host', zip, tell: console.error });
  }

  /** A function of less than two cores' size is held to one core. Lambda would give a small one less still. */
  async millrace(name: 'fan-out' | 'files'): Promise<Launch> {
    const folder = await this.bundle(name);
    return ({ memoryMb = TWO_CORES_MB, env } = {}) => {
      const pinning = memoryMb < TWO_CORES_MB ? [requireTool('taskset', 'util-linux'), '--cpu-list', '0'] : [];
      // As Lambda's own start script sizes the heap.
      const youngMb = Math.floor(memoryMb / 10);
      const heap = [`--max-semi-space-size=${youngMb >> 1}`, `--max-old-space-size=${memoryMb - youngMb}`];
      return new Worker([...pinning, process.execPath, ...heap, join(import.meta.dirname, 'runtime.mjs'), folder], {
        cwd: folder,
        env: { ...this.#env, AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(memoryMb), ...env },
      });
    };
  }

  /** `heap` is the driver's, which in local mode does all the work. */
  async spark(heap: '1g' | '4g'): Promise<Launch> {
    const folder = join(import.meta.dirname, 'spark');
    const [interpreter, jars] = await Promise.all([python('pyspark'), mavenJars('spark', join(folder, 'pom.xml'))]);
    const env = { ...process.env, TZ: 'UTC', SPARK_LOCAL_IP: '127.0.0.1', PYSPARK_PYTHON: interpreter };
    return () => new Worker([interpreter, join(folder, 'driver.py'), jars, heap], { cwd: this.newFolder(), env });
  }

  close(): void {
    rmSync(this.#root, { recursive: true, force: true });
  }
}
