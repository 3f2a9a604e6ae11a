import { InvalidArgumentError } from 'commander';
import { durationOption } from '../core/options.ts';

/** For commander: `30s`, `5 minutes` or a number of seconds, as milliseconds. */
export function durationArgument(text: string): number {
  const durationMs = durationOption.safeParse(/^[\d.]+$/.test(text) ? `${text} seconds` : text).data;
  if (durationMs !== undefined) return durationMs;
  throw new InvalidArgumentError('Give seconds, or a number and a unit such as 5m.');
}

/** For commander: a whole number from 1. */
export function countArgument(text: string): number {
  if (/^[1-9]\d{0,8}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Give a whole number from 1.');
}
