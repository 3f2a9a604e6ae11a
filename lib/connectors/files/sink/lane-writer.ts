import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { ObjectStore } from '../../../contracts/object-store.ts';
import type { WriteContext } from '../../../contracts/sink.ts';
import { MillraceError } from '../../../core/errors.ts';
import { mapConcurrently } from '../../../core/settle.ts';
import { type Head, headFormat, PRIVATE_FOLDER } from './head.ts';
import { dataKeys, hasObject } from './objects.ts';
import type { LocalFile } from './split.ts';

const CONCURRENT_REQUESTS = 24;
const MAX_CONFLICTS = 5;

export interface StoredHead extends Head {
  readonly version: string;
}

/**
 * One attempt's access to the files of one (queryId, lane, sink name). Three rules make a late writer harmless:
 *
 * 1. Only files that a head names are published, and a head is replaced only on the condition of its version.
 * 2. A head is replaced only after its files are published.
 * 3. A staged file is deleted only once it is published or can never be named. Publishing is a copy from it, so from
 *    then on nobody can publish it again.
 */
export class LaneWriter {
  readonly #store: ObjectStore;
  readonly #context: WriteContext;
  readonly #owner: Head['owner'];
  /** A hash, since a lane's name may be too long for a folder, or differ from another's only by case. */
  readonly #id: string;
  readonly #folder: string;

  constructor(store: ObjectStore, sink: string, context: WriteContext) {
    const { queryName, queryId, lane } = context;
    this.#store = store;
    this.#context = context;
    this.#owner = { queryName, queryId, lane, sink };
    this.#id = createHash('sha256').update(`${queryId}/${lane}/${sink}`).digest('hex').slice(0, 24);
    this.#folder = `${PRIVATE_FOLDER}${this.#id}/`;
  }

  async readHead(): Promise<StoredHead | undefined> {
    const key = `${this.#folder}_head`;
    const content = await this.#store.read(key);
    if (content === undefined) return undefined;
    const head = headFormat.decode(await buffer(content.body), `${this.#store.location}/${key}`);
    return { ...head, version: content.version };
  }

  /** Uploads files where no reader sees them, and returns the head that would publish them. */
  async stage(batchId: number, files: readonly LocalFile[], extension: string, receipt: string): Promise<Head> {
    const name = (at: number): string => `part-${padded(batchId, 10)}-${this.#id}-${padded(at, 5)}${extension}`;
    const head = {
      owner: this.#owner,
      batchId,
      attempt: this.#context.uniqueId(),
      receipt,
      files: files.map(({ folder }, at) => folder + name(at)),
      replaces: [],
    };
    await this.#each(files, ({ path }, at) => this.#store.put(this.#stagedKey(head, at), { file: path }));
    return head;
  }

  /**
   * Decides the batch for `proposed`, unless another attempt was first, and publishes the winner. Returns the head that
   * stands, which may be of a later batch. `previous` must be finished.
   */
  async commit(proposed: Head, previous: StoredHead | undefined): Promise<Head> {
    let expected = previous;
    for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
      const head = this.#context.truncate ? { ...proposed, replaces: await this.#otherDataKeys(proposed) } : proposed;
      const body = Buffer.from(headFormat.encode(head));
      if ((await this.#store.putIf(`${this.#folder}_head`, body, expected?.version)) !== undefined) {
        const staged = head.files.map((_, at) => this.#stagedKey(head, at));
        await this.#publish(head, new Set(staged));
        return head;
      }
      // The head is another attempt's, ours after a lost reply, or a late writer's for a batch that was given up.
      expected = await this.readHead();
      if (expected === undefined) continue;
      await this.finish(expected);
      if (expected.batchId >= head.batchId) return expected;
    }
    throw new MillraceError(
      'STORE_FAILED',
      `${this.#store.location}/${this.#folder}_head refused ${MAX_CONFLICTS} conditional writes in a row. ` +
        'If this repeats, check that the store supports If-Match and If-None-Match.',
      { retryable: true },
    );
  }

  /** Does whatever is left of a head's batch, and removes what lost attempts at it and at earlier batches staged. */
  async finish(head: Head): Promise<void> {
    const staged = new Set<string>();
    for await (const { key } of this.#store.list(this.#folder)) {
      const batchId = /\/_staged-(\d+)-[^/]*$/.exec(key)?.[1];
      if (batchId !== undefined && Number(batchId) <= head.batchId) staged.add(key);
    }
    await this.#publish(head, staged);
  }

  /** Only a warning: a reader that removes what it has read leaves the same trace as the loss of a staged file. */
  async warnOfMissingFiles(head: Head): Promise<void> {
    const missing: string[] = [];
    await this.#each(head.files, async (key) => {
      if (!(await hasObject(this.#store, key))) missing.push(key);
    });
    if (missing.length === 0) return;
    this.#context.warn(
      `${missing.length} of the files of batch ${head.batchId} are gone, such as ${this.#store.location}/${missing[0]}. ` +
        `Unless a reader moved them, something deleted them from ${PRIVATE_FOLDER} first, and their rows are lost. ` +
        'Keep that folder out of lifecycle rules.',
    );
  }

  async #publish(head: Head, staged: ReadonlySet<string>): Promise<void> {
    const copies = head.files.map((to, at) => ({ from: this.#stagedKey(head, at), to }));
    // A copy that finds no source was beaten to it by another attempt.
    await this.#each(
      copies.filter(({ from }) => staged.has(from)),
      ({ from, to }) => this.#store.copy(from, to),
    );
    if (head.replaces.length > 0) await this.#store.delete(head.replaces);
    if (staged.size > 0) await this.#store.delete([...staged]);
  }

  async #otherDataKeys(head: Head): Promise<string[]> {
    const own = new Set(head.files);
    const keys: string[] = [];
    for await (const key of dataKeys(this.#store)) if (!own.has(key)) keys.push(key);
    return keys;
  }

  #stagedKey({ batchId, attempt }: Head, at: number): string {
    return `${this.#folder}_staged-${batchId}-${attempt}-${at}`;
  }

  async #each<T>(items: readonly T[], request: (item: T, at: number) => Promise<unknown>): Promise<void> {
    await mapConcurrently(items, CONCURRENT_REQUESTS, (item, at) => {
      this.#context.deadline.throwIfPassed();
      return request(item, at);
    });
  }
}

function padded(number: number, digits: number): string {
  return String(number).padStart(digits, '0');
}
