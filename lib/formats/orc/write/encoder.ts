import { MillraceError } from '../../../core/errors.ts';
import type { Value } from '../../../core/types.ts';
import { previewValue } from '../../../core/value-text.ts';
import type { OutputStream } from './output-stream.ts';
import type { Statistics } from './statistics.ts';

/** Encodes the values of one column in one stripe. Nulls are not its concern. */
export interface Encoder {
  /** Called before the first values of each row group. */
  mark(): void;
  add(values: readonly Value[], statistics: Statistics): void;
  /** Roughly the memory that it holds. */
  sizeBytes(): number;
  finish(): Encoded;
}

export interface Encoded {
  readonly encoding: number;
  readonly dictionarySize?: number;
  /** By stream kind, in the order in which a reader takes their positions from the row index. */
  readonly streams: readonly (readonly [kind: number, output: OutputStream])[];
}

export function misfit(value: Value | undefined): MillraceError {
  const problem = `${previewValue(value)} cannot be written to ORC`;
  return new MillraceError('SINK_FAILED', `${problem}. Filter out or replace such values before the sink.`);
}
