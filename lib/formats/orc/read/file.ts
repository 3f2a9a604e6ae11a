import type { Cell } from '../../../core/cells.ts';
import { located, MillraceError } from '../../../core/errors.ts';
import type { Field } from '../../../core/types.ts';
import { warnOnce } from '../warn-once.ts';
import { cellReader } from './cells.ts';
import { type Projection, project } from './columns.ts';
import { type ReadContext, RowBudget } from './context.ts';
import { Stripe } from './stripe.ts';
import { type OrcInput, readTail } from './tail.ts';

const CHUNK_ROWS = 2048;

/** A chunk of large rows ends early, once their strings and nested values come to this. */
const CHUNK_BYTES = 4 * 1024 * 1024;

export interface OrcReadOptions {
  /** The top-level columns to read, in any case. One that the file lacks is left out of `fields`. Default: all. */
  readonly columns?: readonly string[];
  /** Told, once for each column, when values could not be kept exactly, such as timestamps with nanoseconds. */
  warn?(message: string): void;
}

export interface OrcStripe {
  readonly rowCount: number;
  /** As stored. */
  readonly sizeBytes: number;
}

export interface OrcFile {
  /** In the file's order. All are nullable, since ORC has no other kind. */
  readonly fields: Field[];
  readonly stripes: readonly OrcStripe[];
  /** Gives a stripe's rows in chunks. Some damage shows only at the end: after a throw, discard all that it gave. */
  readStripe(index: number): AsyncIterable<Cell[][]>;
}

/** Reads a file's footer. A fault of the file is a BAD_FILE error, and what `input.read` throws is passed on. */
export async function openOrc(input: OrcInput, options: OrcReadOptions = {}): Promise<OrcFile> {
  const tail = await readTail(input);
  const projection = project(tail.types, options.columns);
  const warn = warnOnce(options);
  return {
    fields: projection.columns.map(({ name, type }) => ({ name, type })),
    stripes: tail.stripes.map(({ rowCount, start, end }) => ({ rowCount, sizeBytes: end - start })),
    async *readStripe(index) {
      const place = tail.stripes[index];
      if (!place) throw new MillraceError('INTERNAL', `The ORC file has no stripe ${index}.`);
      try {
        const stripe = await Stripe.load(input, tail, place, projection);
        yield* chunksOf(projection, place.rowCount, { stripe, budget: new RowBudget(), warn });
        stripe.checkFinished();
      } catch (error) {
        throw within(`stripe ${index}`, error);
      }
    },
  };
}

function* chunksOf(projection: Projection, rowCount: number, context: ReadContext): Iterable<Cell[][]> {
  const nextRow = rowReader(projection, context);
  for (let left = rowCount; left > 0; ) {
    const rows: Cell[][] = [];
    for (let spent = 0; left > 0 && rows.length < CHUNK_ROWS && spent < CHUNK_BYTES; left--) {
      rows.push(nextRow());
      spent += context.budget.settle();
    }
    yield rows;
  }
}

function rowReader({ columns, rootId }: Projection, context: ReadContext): () => Cell[] {
  const presence = rootId === undefined ? undefined : context.stripe.presence({ id: rootId, path: '(root)' });
  const readers = columns.map((column) => {
    try {
      return cellReader(column, context);
    } catch (error) {
      throw within(`column "${column.path}"`, error);
    }
  });
  return () => {
    if (presence && !presence.next()) return readers.map(() => null);
    const row = new Array<Cell>(readers.length);
    let at = 0;
    try {
      for (const next of readers) {
        row[at] = next();
        at++;
      }
    } catch (error) {
      throw within(`column "${columns[at]?.path}"`, error);
    }
    return row;
  };
}

/** Names the place of a fault in the file. Any other error, such as the store's, is not ours to reword. */
function within(place: string, error: unknown): unknown {
  return error instanceof MillraceError && error.code === 'BAD_FILE' ? located(place, error, 'BAD_FILE') : error;
}
