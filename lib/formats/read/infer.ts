import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { withWorkspace } from '../../batch/workspace.ts';
import { MillraceError, messageOf } from '../../core/errors.ts';
import type { Field } from '../../core/types.ts';
import { FILE_FORMATS, type FormatName } from './formats.ts';
import { inferCsv, inferJson } from './infer/text.ts';
import type { ReadOptions } from './options.ts';
import { type InputFile, readBytes } from './reader.ts';
import { openText } from './text/text-file.ts';

/**
 * Suggests a schema for a local file: the one it declares, or the narrowest types that keep every value in the first
 * 256 KiB of its text. Without `format`, the content tells.
 */
export async function inferSchema(localPath: string, format?: FormatName, options: ReadOptions = {}): Promise<Field[]> {
  const file = await localFile(localPath);
  const magic = (await readBytes(file, 0, Math.min(4, file.sizeBytes))).toString('latin1');
  const declared = format ?? (magic === 'PAR1' ? 'parquet' : /^ORC[^ -~]/.test(magic) ? 'orc' : undefined);
  if (declared === 'text') return [{ name: 'value', type: { kind: 'string', nullable: true } }];
  if (declared === 'deadLetters')
    throw new MillraceError('INVALID_OPTION', 'Dead letters take the schema of their query.');
  const reader = declared && (await FILE_FORMATS[declared].load());
  const stored = reader?.fields && (await withWorkspace(async (workspace) => reader.fields?.(file, workspace)));
  if (stored) return stored;
  const { head } = await openText(file, options.encoding);
  const isJson = declared === undefined ? /^\s*(\[\s*)?\{/.test(head.text) : declared === 'json';
  const fields = isJson ? inferJson(head, options) : inferCsv(head, file, options);
  if (fields.length > 0) return fields;
  throw new MillraceError('BAD_FILE', `${localPath} starts with no record to take columns from. Choose another file.`);
}

async function localFile(path: string): Promise<InputFile> {
  const refuse = (problem: string): MillraceError =>
    new MillraceError('BAD_FILE', `Cannot read ${path}: ${problem}. Give the path of one file.`);
  const stats = await stat(path).catch((error: unknown) => Promise.reject(refuse(messageOf(error))));
  if (!stats.isFile()) throw refuse('it is not a file');
  return {
    location: path,
    sizeBytes: stats.size,
    async *stream(start, end) {
      if (end > start) yield* createReadStream(path, { start, end: end - 1 });
    },
  };
}
