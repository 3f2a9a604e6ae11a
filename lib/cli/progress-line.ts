import type { BatchProgress } from '../engine/progress.ts';

const ERASE_LINE = '\r\x1b[2K';

/** One line of totals at the bottom of a terminal. It draws nothing when standard error is a file or a pipe. */
export class ProgressLine {
  readonly #isShown = process.stderr.isTTY && process.env.TERM !== 'dumb';
  readonly #write = process.stderr.write.bind(process.stderr);
  readonly #totals = { batches: 0, inputRows: 0, outputRows: 0, deadLetters: 0 };
  #text: string;
  #isDrawn = false;

  constructor(queryName: string) {
    this.#text = `${queryName}: waiting for input (Ctrl-C stops)`;
    if (!this.#isShown) return;
    for (const stream of [process.stdout, process.stderr]) this.#eraseBeforeWrites(stream);
    this.#draw();
  }

  add(batch: BatchProgress): void {
    const totals = this.#totals;
    totals.batches++;
    for (const key of ['inputRows', 'outputRows', 'deadLetters'] as const) totals[key] += batch[key];
    const count = (value: number): string => value.toLocaleString('en-US');
    const parts = [
      `${batch.query}: batch ${batch.batchId} took ${count(batch.durationMs)} ms`,
      `rows in ${count(totals.inputRows)}, out ${count(totals.outputRows)}`,
      totals.deadLetters > 0 && `dead letters ${count(totals.deadLetters)}`,
      batch.lag && `lag ${count(batch.lag)}`,
      batch.state && `state rows ${count(batch.state.rows)}`,
    ];
    this.#text = parts.filter(Boolean).join(' | ');
    this.#draw();
  }

  /** Leaves the last totals on the screen. */
  end(): void {
    this.#erase();
    if (this.#isShown) this.#write(this.#totals.batches > 0 ? `${this.#text}\n` : 'No batch was committed.\n');
  }

  #draw(): void {
    if (!this.#isShown) return;
    // A line that wrapped could not be erased.
    this.#write(ERASE_LINE + this.#text.slice(0, (process.stderr.columns || 80) - 1));
    this.#isDrawn = true;
  }

  #erase(): void {
    if (this.#isDrawn) this.#write(ERASE_LINE);
    this.#isDrawn = false;
  }

  /** A console sink and warnings share the screen, and would start in the middle of this line. */
  #eraseBeforeWrites(stream: NodeJS.WriteStream): void {
    stream.write = new Proxy(stream.write, {
      apply: (write, self, args) => {
        this.#erase();
        return Reflect.apply(write, self, args);
      },
    });
  }
}
