/** A reply starts with its length, and then the correlation id of its request. */
const HEADER_BYTES = 8;

interface Waiting {
  readonly correlationId: number;
  resolve(body: Buffer): void;
  reject(error: Error): void;
}

/** Cuts what a socket receives into replies. A broker answers in the order in which it was asked. */
export class Replies {
  readonly #waiting: Waiting[] = [];
  readonly #header = Buffer.alloc(HEADER_BYTES);
  /** What is being filled: the header, or a body. */
  #target = this.#header;
  #filled = 0;

  /** Gives what follows the reply's header. */
  expect(correlationId: number): Promise<Buffer> {
    return new Promise((resolve, reject) => this.#waiting.push({ correlationId, resolve, reject }));
  }

  /** Keeps no reference to `bytes`. Throws when they are not the reply that is due. */
  receive(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; ) {
      const copied = bytes.copy(this.#target, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled < this.#target.length) return;
      if (this.#target === this.#header) this.#target = Buffer.allocUnsafe(this.#bodyBytes());
      else {
        this.#waiting.shift()?.resolve(this.#target);
        this.#target = this.#header;
      }
      this.#filled = 0;
    }
  }

  rejectAll(error: Error): void {
    for (const { reject } of this.#waiting.splice(0)) reject(error);
  }

  /** The id is checked first, so that another protocol's bytes are not taken for a huge length. */
  #bodyBytes(): number {
    const bodyBytes = this.#header.readInt32BE(0) - 4;
    if (this.#header.readInt32BE(4) === this.#waiting[0]?.correlationId && bodyBytes > 0) return bodyBytes;
    throw new Error("its answer is not Kafka's");
  }
}
