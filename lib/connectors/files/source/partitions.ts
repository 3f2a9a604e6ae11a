import { unescape as decodePercents } from 'node:querystring';
import { type Cell, NOT_NULLABLE, ValueError } from '../../../core/cells.ts';
import type { AnySchema } from '../../../core/schema.ts';
import { textDecoder } from '../../../formats/read/json.ts';
import { type InputFile, UnreadableFile } from '../../../formats/read/reader.ts';
import { isScalar } from '../../../formats/read/values/text-decoder.ts';

const NULL_PARTITION = '__HIVE_DEFAULT_PARTITION__';

/** The `column=value` folders of a key, outermost first. */
export function partitionsOf(key: string): { name: string; text: string | null }[] {
  return key
    .split('/')
    .slice(0, -1)
    .flatMap((folder) => {
      const [, name, value = ''] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
      if (name === undefined) return [];
      return {
        name: decodePercents(name),
        text: value === NULL_PARTITION || value === '' ? null : decodePercents(value),
      };
    });
}

/** The cells that a file's folders give, by the name of the schema's column. */
export function partitionCells(
  key: string,
  file: InputFile,
  schema: AnySchema,
  timeZone: string | undefined,
): Map<string, Cell> {
  const cells = new Map<string, Cell>();
  for (const { name, text } of partitionsOf(key)) {
    const field = schema.find(name);
    if (!field || !isScalar(field.type)) continue;
    try {
      if (text === null && !field.type.nullable) throw new ValueError(NOT_NULLABLE);
      cells.set(field.name, text === null ? null : textDecoder(field.type, { timeZone })(text));
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      throw new UnreadableFile(file, `in its folder's name, ${error.within(field.name).message}`);
    }
  }
  return cells;
}
