import { ValueError } from '../../../core/cells.ts';
import { LIMITS } from '../../../core/limits.ts';
import { previewValue } from '../../../core/value-text.ts';

export const QUOTE = 0x22;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;
export const OPEN_ARRAY = 0x5b;
export const CLOSE_ARRAY = 0x5d;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const BACKSLASH = 0x5c;

/** Python and DuckDB write NaN and Infinity without quotes. */
const WORD = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null|NaN|-?Infinity/y;

/** A record that is not JSON. It belongs to no one column. */
export class JsonSyntaxError extends ValueError {
  override within(): this {
    return this;
  }
}

/** Walks JSON text. Unlike `JSON.parse`, it gives numbers as they were written, and every repeated key. */
export class JsonScanner {
  readonly #text: string;
  #at = 0;
  #depth = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The code of the next character that is not white space. NaN at the end. */
  peek(): number {
    let code = this.#text.charCodeAt(this.#at);
    while (code === 0x20 || code === 0x0a || code === 0x0d || code === 0x09) code = this.#text.charCodeAt(++this.#at);
    return code;
  }

  takeNull(): boolean {
    const isNull = this.peek() === 0x6e && this.#text.startsWith('null', this.#at);
    if (isNull) this.#at += 4;
    return isNull;
  }

  /** Steps into the object or array that `peek` found. False, and past it, when it is empty. */
  enter(close: number): boolean {
    if (++this.#depth > LIMITS.nestingDepth + 1) {
      throw new JsonSyntaxError(`the record is nested more than ${LIMITS.nestingDepth} deep, which is the limit`);
    }
    this.#at++;
    return !this.#leave(close);
  }

  /** Steps to the next member. False, and past the end, when there is none. */
  next(close: number): boolean {
    if (this.#leave(close)) return false;
    this.#expect(COMMA);
    return true;
  }

  key(): string {
    const key = this.string();
    this.#expect(COLON);
    return key;
  }

  string(): string {
    this.#expect(QUOTE);
    const text = this.#text;
    const start = this.#at;
    let hasEscapes = false;
    let at = start;
    for (let code = text.charCodeAt(at); code !== QUOTE; code = text.charCodeAt(++at)) {
      if (code === BACKSLASH) {
        hasEscapes = true;
        at++;
      } else if (!(code >= 0x20)) {
        throw this.#unexpected(at);
      }
    }
    this.#at = at + 1;
    return hasEscapes ? this.#unescape(start - 1) : text.slice(start, at);
  }

  /** Steps over any value, and gives its text. */
  source(): string {
    const code = this.peek();
    const start = this.#at;
    if (code === QUOTE) {
      this.string();
    } else if (code === OPEN_OBJECT || code === OPEN_ARRAY) {
      const close = code === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY;
      for (let more = this.enter(close); more; more = this.next(close)) {
        if (code === OPEN_OBJECT) this.key();
        this.source();
      }
    } else {
      WORD.lastIndex = start;
      if (!WORD.test(this.#text)) throw this.#unexpected(start);
      this.#at = WORD.lastIndex;
    }
    return this.#text.slice(start, this.#at);
  }

  end(): void {
    if (!Number.isNaN(this.peek())) throw this.#unexpected(this.#at);
  }

  #leave(close: number): boolean {
    if (this.peek() !== close) return false;
    this.#at++;
    this.#depth--;
    return true;
  }

  #expect(code: number): void {
    if (this.peek() !== code) throw this.#unexpected(this.#at);
    this.#at++;
  }

  #unescape(start: number): string {
    try {
      return JSON.parse(this.#text.slice(start, this.#at));
    } catch {
      throw new JsonSyntaxError(`the record is not JSON: the text at character ${start + 1} has an invalid escape`);
    }
  }

  #unexpected(at: number): JsonSyntaxError {
    const found = previewValue(this.#text.slice(at, at + 20));
    const problem = at < this.#text.length ? `unexpected ${found} at character ${at + 1}` : 'it ends too soon';
    return new JsonSyntaxError(`the record is not JSON: ${problem}`);
  }
}
