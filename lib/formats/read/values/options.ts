import * as z from 'zod';
import { parsedBy } from '../../../core/options.ts';
import { EPOCH_UNITS } from './epoch.ts';
import { compileTimePattern } from './time-pattern.ts';
import { zoneRule } from './time-zone.ts';

/** Settles how text becomes a value. */
export interface ValueOptions {
  readonly timestampFormat?: string | undefined;
  readonly dateFormat?: string | undefined;
  readonly timeZone?: string | undefined;
  readonly truncateNanos?: boolean | undefined;
}

/** Text that `check` accepts. It stays text, so that parsed options are plain data. */
function checkedText(check: (text: string) => unknown): z.ZodType<string, string> {
  return z.string().transform(
    parsedBy((text: string) => {
      check(text);
      return text;
    }),
  );
}

/** Spread this into the declaration of a connector that decodes text. */
export const valueOptions = {
  timestampFormat: checkedText((text) => EPOCH_UNITS.has(text) || compileTimePattern(text))
    .optional()
    .describe(
      "How timestamps are spelled, in Java's pattern letters (`dd/MM/yyyy HH:mm`), or `epochSeconds`, `epochMillis`, " +
        '`epochMicros` or `epochNanos`. Without it, every common spelling that has only one meaning is read.',
    ),
  dateFormat: checkedText(compileTimePattern)
    .optional()
    .describe("How dates are spelled, in Java's pattern letters (`dd/MM/yyyy`)."),
  timeZone: checkedText(zoneRule)
    .optional()
    .describe('The zone of timestamps that carry no offset, such as `Europe/Paris` or `+08:00`. Default: UTC.'),
  truncateNanos: z
    .boolean()
    .optional()
    .describe('Drops the digits of a timestamp below a microsecond. Without it, such a value is a bad record.'),
};
