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

/** For commander: collects each `name=value` of a repeated option. */
export function settingsArgument(text: string, earlier: Readonly<Record<string, string>> = {}): Record<string, string> {
  const at = text.indexOf('=');
  if (at > 0) return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
  throw new InvalidArgumentError('Write it as name=value.');
}
