import { damaged, LEAVE_OUT, unsupported } from '../errors.ts';
import { StreamKind } from '../spec.ts';
import type { Column } from './columns.ts';
import type { NextCell, ReadContext } from './context.ts';
import { readVarint, unzigzag } from './integer-runs.ts';

/** Well past 38 digits, which Hive 0.11 did not hold to, and small enough that no arithmetic gets slow. */
const MAX_BITS = 1024;
const MAX_SCALE = 308;

/** Each value has a scale of its own, which is often smaller than the column's. */
export function decimalReader(
  column: Column,
  { precision, scale }: { readonly precision: number; readonly scale: number },
  { stripe, warn }: ReadContext,
): NextCell {
  const input = stripe.raw(column, StreamKind.data);
  const scales = stripe.integers(column, StreamKind.secondary, 'signed');
  const bound = 10n ** BigInt(precision);
  const name = `DECIMAL(${precision},${scale})`;
  const misfit = (): Error =>
    column.variant === 'unbounded'
      ? unsupported(`has a decimal without declared precision that does not fit ${name}`, LEAVE_OUT)
      : damaged(`a value does not fit ${name}`);
  const rounded = `The ORC column "${column.path}" declares no precision. Its values were rounded to ${name}.`;

  const rescale = (unscaled: bigint, from: number): bigint => {
    if (Math.abs(from) > MAX_SCALE) throw damaged(`a decimal has the scale ${from}`);
    if (from < scale) return unscaled * 10n ** BigInt(scale - from);
    const divisor = 10n ** BigInt(from - scale);
    if (unscaled % divisor !== 0n) {
      if (column.variant !== 'unbounded') throw misfit();
      warn(rounded);
    }
    return (unscaled + (unscaled < 0n ? -divisor : divisor) / 2n) / divisor;
  };

  return () => {
    const stored = unzigzag(readVarint(input, MAX_BITS));
    const storedScale = scales.next();
    const unscaled = storedScale === scale ? stored : rescale(stored, storedScale);
    if (unscaled >= bound || unscaled <= -bound) throw misfit();
    return unscaled;
  };
}
