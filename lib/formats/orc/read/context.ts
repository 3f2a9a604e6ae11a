import type { Cell } from '../../../core/cells.ts';
import { LIMITS } from '../../../core/limits.ts';
import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import type { Stripe } from './stripe.ts';

/** Gives a column's next value. */
export type NextCell = () => Cell;

/** What the readers of one stripe's columns share. */
export interface ReadContext {
  readonly stripe: Stripe;
  readonly budget: RowBudget;
  /** Tells of a value that could not be kept exactly. The same message is passed on once for a file. */
  warn(message: string): void;
}

/** Counts what a row's lengths claim before they are believed: a few bytes can describe a list of billions. */
export class RowBudget {
  #spent = 0;

  /** Takes a length, in bytes or in nested values, and gives it back. */
  spend(length: number): number {
    if (length < 0) throw damaged('a length is negative');
    this.#spent += length;
    if (this.#spent <= LIMITS.recordBytes) return length;
    throw unsupported(`is damaged, or has a row of more than ${LIMITS.recordBytes} bytes`, LEAVE_OUT);
  }

  /** Ends a row, and returns what it cost. */
  settle(): number {
    const spent = this.#spent;
    this.#spent = 0;
    return spent;
  }
}
