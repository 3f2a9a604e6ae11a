import { literal } from '../../../batch/sql.ts';
import type { Origin } from '../../../contracts/bad-record.ts';
import { type Cell, ValueError } from '../../../core/cells.ts';
import { MillraceError } from '../../../core/errors.ts';
import { type OrcFile, type OrcReadOptions, openOrc } from '../../orc/index.ts';
import { type FileReader, type InputFile, type ReadContext, readBytes, UnreadableFile } from '../reader.ts';
import type { RowLoader } from '../row-loader.ts';
import { rowCaster } from './cast.ts';
import { cutGroups, withFirstRows } from './groups.ts';
import { rowJson } from './row-json.ts';

const ASSUMED_COMPRESSION = 4;

/** The only part of a row's origin that differs within a stripe. */
const POSITION_FIELD = { name: '_mr_position', type: { kind: 'bigint', nullable: true } } as const;

/** A cursor counts rows, and is always at the start of a stripe. */
export const orcReader: FileReader = {
  fields: async (file) => (await open(file, {})).fields,

  async cut(file, from, budgetBytes, { fields }) {
    const { stripes } = await open(file, { columns: [] });
    const groups = stripes.map(({ rowCount, sizeBytes }) => ({ rowCount, sizeBytes: sizeBytes * ASSUMED_COMPRESSION }));
    return cutGroups(withFirstRows(groups), from, { budgetBytes, columnCount: fields.length, splitsGroups: false });
  },

  async read(file, { from, to }, rows, context) {
    const warn = (message: string): void => context.warn(`${file.location}: ${message}`);
    const orc = await open(file, { columns: context.fields.map(({ name }) => name), warn });
    for (const [index, { firstRow, rowCount }] of withFirstRows(orc.stripes).entries()) {
      if (rowCount === 0 || firstRow < (from?.at ?? 0) || firstRow >= (to?.at ?? Number.POSITIVE_INFINITY)) continue;
      await loadStripe({ file, orc, index, firstRow }, rows, context);
    }
  },
};

function open(file: InputFile, options: OrcReadOptions): Promise<OrcFile> {
  const input = { sizeBytes: file.sizeBytes, read: (start: number, end: number) => readBytes(file, start, end) };
  return openOrc(input, options).catch((error: unknown) => Promise.reject(asUnreadable(file, error)));
}

/** Some damage shows only at a stripe's end, so its rows wait in a table of their own until then. */
async function loadStripe(
  { file, orc, index, firstRow }: { file: InputFile; orc: OrcFile; index: number; firstRow: number },
  rows: RowLoader,
  { fields, options, workspace, deadline }: ReadContext,
): Promise<void> {
  const cast = rowCaster(orc.fields, fields, file, options);
  const writer = await workspace.createWriter([...fields, POSITION_FIELD]);
  const bad: { origin: Origin; cells: Cell[]; reason: string }[] = [];
  let position = firstRow;
  try {
    for await (const chunk of orc.readStripe(index)) {
      deadline?.throwIfPassed();
      for (const cells of chunk) {
        position++;
        try {
          const row = cast(cells);
          row.push(BigInt(position));
          writer.append(row);
        } catch (error) {
          if (!(error instanceof ValueError)) throw error;
          if (rows.into.keepsRaw || bad.length === 0) bad.push({ origin: { position }, cells, reason: error.message });
        }
      }
    }
  } catch (error) {
    throw asUnreadable(file, error);
  }
  const place = `${file.location}, row`;
  for (const { origin, cells, reason } of bad) {
    rows.reject({ origin: { ...origin, place }, bytes: rowJson(orc.fields, cells) }, reason);
  }
  const table = writer.finish().name;
  await rows.addQuery(['*', `${literal(place)} AS _mr_place`], table);
  await workspace.run(`DROP TABLE ${table}`);
}

function asUnreadable(file: InputFile, error: unknown): unknown {
  const isFault = error instanceof MillraceError && error.code === 'BAD_FILE';
  return isFault ? new UnreadableFile(file, error.message.replace(/\.$/, ''), error.cause) : error;
}
