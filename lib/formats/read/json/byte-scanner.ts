import { isUtf8 } from 'node:buffer';
import { LIMITS } from '../../../core/limits.ts';
import { BACKSLASH, CLOSE_ARRAY, CLOSE_OBJECT, COLON, COMMA, OPEN_ARRAY, OPEN_OBJECT, QUOTE } from './scanner.ts';

const END = -1;
const SPACE = 0x20;
const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;

export const [NULL, TRUE, FALSE] = [Buffer.from('null'), Buffer.from('true'), Buffer.from('false')];

const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'));
/** A double holds every whole number of this many digits. */
const MAX_EXACT_DIGITS = 15;

/**
 * Walks strict JSON in UTF-8, and makes no string or object on the way. A method that returns false has met something
 * else, and does not say what: that is for `JsonScanner` to find.
 */
export class ByteScanner {
  bytes: Buffer = Buffer.alloc(0);
  at = 0;
  /** Of the last string. */
  hasEscapes = false;
  /** The last number is `unscaled` / 10^`scale`. NaN when it has an exponent, or too many digits for that to be exact. */
  unscaled = Number.NaN;
  scale = 0;
  #end = 0;
  #depth = 0;

  start(bytes: Buffer, start: number, end: number): void {
    this.bytes = bytes;
    this.at = start;
    this.#end = end;
    this.#depth = 0;
  }

  /** The next byte that is not white space. */
  peek(): number {
    const code = this.#codeAt(this.at);
    return code > SPACE ? code : this.#skipSpace();
  }

  isAtEnd(): boolean {
    return this.peek() === END;
  }

  take(code: number): boolean {
    if (this.peek() !== code) return false;
    this.at++;
    return true;
  }

  /** Does not step over space first. */
  takeAll(expected: Uint8Array): boolean {
    const { bytes, at } = this;
    const { length } = expected;
    if (at + length > this.#end) return false;
    for (let index = 0; index < length; index++) if (bytes[at + index] !== expected[index]) return false;
    this.at = at + length;
    return true;
  }

  /** Steps into an object or an array. */
  enter(open: number): boolean {
    return this.take(open) && ++this.#depth <= LIMITS.nestingDepth;
  }

  leave(close: number): boolean {
    if (!this.take(close)) return false;
    this.#depth--;
    return true;
  }

  string(): boolean {
    if (!this.take(QUOTE)) return false;
    const { bytes, at: start } = this;
    const end = this.#end;
    let allBits = 0;
    this.hasEscapes = false;
    for (let at = start; at < end; at++) {
      const code = bytes[at] ?? END;
      if (code === QUOTE) {
        this.at = at + 1;
        return allBits < 0x80 || isUtf8(bytes.subarray(start, at));
      }
      if (code < SPACE || (code === BACKSLASH && !this.#isEscape(++at))) return false;
      allBits |= code;
    }
    return false;
  }

  /** Does not step over space first. */
  number(): boolean {
    const isNegative = this.#codeAt(this.at) === MINUS;
    const start = isNegative ? ++this.at : this.at;
    this.unscaled = 0;
    this.scale = 0;
    const whole = this.#digits();
    if (whole === 0 || (whole > 1 && this.bytes[start] === ZERO)) return false;
    if (this.#codeAt(this.at) === POINT) {
      this.at++;
      this.scale = this.#digits();
      if (this.scale === 0) return false;
    }
    if (whole + this.scale > MAX_EXACT_DIGITS) this.unscaled = Number.NaN;
    else if (isNegative) this.unscaled = -this.unscaled;
    if ((this.#codeAt(this.at) | 0x20) !== 0x65) return true;
    const sign = this.#codeAt(++this.at);
    if (sign === PLUS || sign === MINUS) this.at++;
    this.unscaled = Number.NaN;
    return this.#digits() > 0;
  }

  /** Steps over any value. */
  value(): boolean {
    const code = this.peek();
    if (code === QUOTE) return this.string();
    if (code !== OPEN_OBJECT && code !== OPEN_ARRAY) {
      return this.takeAll(NULL) || this.takeAll(TRUE) || this.takeAll(FALSE) || this.number();
    }
    const close = code === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY;
    if (!this.enter(code)) return false;
    if (this.leave(close)) return true;
    do {
      if (code === OPEN_OBJECT && !(this.string() && this.take(COLON))) return false;
      if (!this.value()) return false;
    } while (this.take(COMMA));
    return this.leave(close);
  }

  #skipSpace(): number {
    let code = this.#codeAt(this.at);
    while (code === SPACE || code === 0x0a || code === 0x0d || code === 0x09) code = this.#codeAt(++this.at);
    return code;
  }

  #codeAt(at: number): number {
    return at < this.#end ? (this.bytes[at] ?? END) : END;
  }

  /** Adds digits to `unscaled`, and counts them. */
  #digits(): number {
    const start = this.at;
    let { unscaled, at } = this;
    for (let digit = this.#codeAt(at) - ZERO; digit >= 0 && digit <= 9; digit = this.#codeAt(++at) - ZERO) {
      unscaled = unscaled * 10 + digit;
    }
    this.unscaled = unscaled;
    this.at = at;
    return at - start;
  }

  /** `at` follows a backslash. */
  #isEscape(at: number): boolean {
    this.hasEscapes = true;
    if (this.#codeAt(at) !== 0x75) return SHORT_ESCAPES.has(this.#codeAt(at));
    return (
      isHex(this.#codeAt(at + 1)) &&
      isHex(this.#codeAt(at + 2)) &&
      isHex(this.#codeAt(at + 3)) &&
      isHex(this.#codeAt(at + 4))
    );
  }
}

function isHex(code: number): boolean {
  return (code >= ZERO && code <= ZERO + 9) || ((code | 0x20) >= 0x61 && (code | 0x20) <= 0x66);
}
