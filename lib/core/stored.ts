import * as z from 'zod';
import { MillraceError, messageOf } from './errors.ts';
import { isRecord, type Json } from './json.ts';

/** Stands for JSON that its owner checks, inside something that was parsed from JSON. */
export const opaqueJson: z.ZodType<Json> = z.custom<Json>((value) => value !== undefined);

export interface StoredFormat<T> {
  /** Adds the format version, as `v`. */
  write(value: T): { readonly v: number } & T;
  /** Checks a parsed value. `place` names it in an error. */
  read(stored: unknown, place: string): T;
  encode(value: T): string;
  decode(text: string | Uint8Array, place: string): T;
}

/** Declares something that outlives a deploy. A version that this code does not know is refused, never guessed at. */
export function storedFormat<T extends object>(what: string, version: number, shape: z.ZodType<T>): StoredFormat<T> {
  const damaged = (place: string, reason: string): MillraceError =>
    new MillraceError(
      'DAMAGED_CHECKPOINT',
      `${place} is not a valid ${what} (${reason}). Restore it from a backup, or start with a new checkpoint.`,
    );
  const format: StoredFormat<T> = {
    write: (value) => ({ v: version, ...value }),
    encode: (value) => JSON.stringify(format.write(value)),
    read(stored, place) {
      if (!isRecord(stored) || typeof stored.v !== 'number') throw damaged(place, 'it has no format version');
      if (stored.v > version) throw newerFormat(`${place}: this ${what}`, stored.v, version);
      const result = shape.safeParse(stored);
      if (!result.success) throw damaged(place, z.prettifyError(result.error).replace(/\s+/g, ' '));
      return result.data;
    },
    decode(text, place) {
      let stored: unknown;
      try {
        stored = JSON.parse(typeof text === 'string' ? text : new TextDecoder().decode(text));
      } catch (error) {
        throw damaged(place, messageOf(error));
      }
      return format.read(stored, place);
    },
  };
  return format;
}

export function newerFormat(what: string, found: number, known: number): MillraceError {
  return new MillraceError(
    'NEWER_FORMAT',
    `${what} has format version ${found}, and this Millrace reads up to ${known}. It was left untouched. ` +
      'Deploy the release that wrote it, or a later one.',
  );
}
