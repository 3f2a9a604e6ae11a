import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import type { Environment } from '../contracts/environment.ts';
import type { ObjectBody, ObjectContent, ObjectStore } from '../contracts/object-store.ts';
import type { LaneFiles } from '../contracts/source.ts';
import { MillraceError } from '../core/errors.ts';
import type { Checkpoint } from './checkpoint.ts';

export function lanePrefix(queryName: string, queryId: string, lane: string): string {
  return `${queryName}/${queryId}/${lane}/`;
}

/** A lane's files, as one attempt sees them. What it writes goes under `QUERY/QUERYID/LANE/batches/BATCHID/`. */
export class BatchFiles implements LaneFiles {
  /** What this attempt wrote, or may have. */
  readonly written: string[] = [];
  readonly #objects: ObjectStore;
  readonly #environment: Environment;
  readonly #prefix: string;
  readonly #lettersPrefix: string;
  readonly #batchId: number;

  constructor(
    checkpoint: Checkpoint,
    lane: string,
    at: { queryId: string; batchId: number },
    environment: Environment,
  ) {
    this.#objects = checkpoint.objects;
    this.#environment = environment;
    this.#prefix = `${lanePrefix(checkpoint.queryName, at.queryId, lane)}batches/`;
    this.#lettersPrefix = `${lanePrefix(checkpoint.queryName, at.queryId, lane)}dead-letters/`;
    this.#batchId = at.batchId;
  }

  async put(label: string, body: ObjectBody): Promise<string> {
    const name = this.#nameFor(`${this.#environment.uniqueId()}-${label.replace(/[^\w.-]/g, '_').slice(-64)}`);
    this.written.push(name);
    await this.#objects.put(name, body);
    return name;
  }

  async get(name: string): Promise<Buffer> {
    return buffer((await this.#open(name)).body);
  }

  async download(name: string, path: string): Promise<void> {
    await pipeline((await this.#open(name)).body, createWriteStream(path));
  }

  /** What some attempt at this batch has stored with `decide`. */
  async decided(label: string): Promise<Buffer | undefined> {
    const content = await this.#objects.read(this.#nameFor(label));
    return content && buffer(content.body);
  }

  /** Stores `proposal` unless another attempt at this batch was first, and returns the one that stands. */
  async decide(label: string, proposal: Buffer): Promise<Buffer> {
    const name = this.#nameFor(label);
    this.written.push(name);
    return (await this.#objects.putIf(name, proposal, undefined)) === undefined ? this.get(name) : proposal;
  }

  /** Stores a dead letter where no clean-up looks, and returns its location. A replay writes the same file again. */
  async keepLetter(line: Buffer): Promise<string> {
    const digest = createHash('sha256').update(line).digest('hex').slice(0, 24);
    const name = `${this.#lettersPrefix}${this.#batchId}-${digest}.json`;
    await this.#objects.put(name, line);
    return `${this.#objects.location}/${name}`;
  }

  /** Every file of this batch and of earlier ones. Later ones may belong to a writer that has moved on. */
  async listUpToBatch(): Promise<string[]> {
    const names: string[] = [];
    for await (const { key } of this.#objects.list(this.#prefix)) {
      if (Number.parseInt(key.slice(this.#prefix.length), 10) <= this.#batchId) names.push(key);
    }
    return names;
  }

  /** What any attempt at this batch has stored. */
  async listOwn(): Promise<string[]> {
    return (await this.listUpToBatch()).filter((name) => name.startsWith(this.#nameFor('')));
  }

  #nameFor(label: string): string {
    return `${this.#prefix}${this.#batchId}/${label}`;
  }

  async #open(name: string): Promise<ObjectContent> {
    const content = await this.#objects.read(name);
    if (content) return content;
    throw new MillraceError(
      'DAMAGED_CHECKPOINT',
      `${this.#objects.location}/${name} is missing. Check that stateLocation is unchanged and that no lifecycle rule ` +
        'expires its objects, then restore the file, or give up the position with "millrace reset".',
    );
  }
}
