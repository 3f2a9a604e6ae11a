import type * as z from 'zod';
import { nameOption } from '../core/options.ts';
import type { SinkCapabilities } from './sink.ts';

/** Of a sink that only passes rows on, and so has nothing to replace, even in complete mode. */
export const ANY_MODE: SinkCapabilities = {
  outputModes: ['append', 'update', 'complete'],
  truncate: false,
  guarantee: 'at-least-once',
};

/** The `name` option of a sink that stores nothing lasting under it. */
export function defaultNameOption(name: string): z.ZodDefault<z.ZodString> {
  return nameOption.default(name).describe("The sink's name. Two sinks of one query need different names.");
}
