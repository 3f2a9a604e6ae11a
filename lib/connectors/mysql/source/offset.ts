import * as z from 'zod';
import type { LaneFiles } from '../../../contracts/source.ts';
import { MillraceError } from '../../../core/errors.ts';
import type { Json } from '../../../core/json.ts';
import { storedFormat } from '../../../core/stored.ts';
import { type Progress, positionShape, watchListShape } from './cursor.ts';

/** A longer watch list goes to a lane file, since the offset is part of the checkpoint item. */
const MAX_INLINE_CHARACTERS = 512;

const offsetFormat = storedFormat(
  'MySQL offset',
  1,
  positionShape.extend({
    /** The table and the columns that the position is in. */
    basis: z.string(),
    watched: z.union([watchListShape, z.string()]),
  }),
);

const watchFormat = storedFormat('MySQL watch list', 1, z.object({ watched: watchListShape }));

export function offsetAt(position: Progress['position'], basis: string): Json {
  return offsetFormat.write({ ...position, basis, watched: [] });
}

export async function saveProgress(
  progress: Progress,
  basis: string,
  files: LaneFiles,
): Promise<{ end: Json; keep: string[] }> {
  const watched = progress.watched.map((entry) => [...entry]);
  const text = watchFormat.encode({ watched });
  const file = text.length > MAX_INLINE_CHARACTERS ? await files.put('watched.json', Buffer.from(text)) : undefined;
  return {
    end: offsetFormat.write({ ...progress.position, basis, watched: file ?? watched }),
    keep: file ? [file] : [],
  };
}

export async function loadProgress(offset: Json, basis: string, files: LaneFiles): Promise<Progress> {
  const { id, time, watched, basis: storedBasis } = offsetFormat.read(offset, 'The checkpoint');
  if (storedBasis !== basis) {
    throw new MillraceError(
      'SOURCE_CHANGED',
      `The checkpoint has read ${storedBasis}, and the source now reads ${basis}. ` +
        'Change it back, or use `millrace reset` to say where to go on.',
    );
  }
  const list = typeof watched === 'string' ? watchFormat.decode(await files.get(watched), watched).watched : watched;
  return { position: time === undefined ? { id } : { id, time }, watched: list };
}
