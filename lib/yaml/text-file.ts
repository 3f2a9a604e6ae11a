import { readFile } from 'node:fs/promises';
import { MillraceError, messageOf } from '../core/errors.ts';
import { isRecord } from '../core/json.ts';
import { decodeText } from '../formats/read/text-encoding.ts';

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file. Check the path',
  EISDIR: 'it is a folder. Name a file',
};

/** A file that a person wrote, in whichever Unicode encoding their editor saved it. */
export async function readTextFile(path: string): Promise<string> {
  const bytes = await readFile(path).catch((cause: unknown) => {
    const problem = (isRecord(cause) && PROBLEMS[String(cause.code)]) || messageOf(cause);
    throw new MillraceError('BAD_FILE', `Cannot read ${path}: ${problem}.`, { cause });
  });
  return decodeText(bytes, path);
}
