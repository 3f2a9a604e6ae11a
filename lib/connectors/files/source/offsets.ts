import * as z from 'zod';
import type { LaneFiles } from '../../../contracts/source.ts';
import type { Json } from '../../../core/json.ts';
import { storedFormat } from '../../../core/stored.ts';
import type { Piece } from './file-set.ts';

/** A longer list goes to a lane file, so that the checkpoint item stays small. */
const MAX_INLINE_PIECES = 3;

const cursor = z.object({ at: z.number(), position: z.number() });
const file = z.object({ key: z.string(), sizeBytes: z.number(), modifiedAtMs: z.number(), version: z.string() });

const offsetShape = z.object({
  /** The lane files that list what has been read to its end, oldest first. */
  seen: z.array(z.string()),
  /** The file that the last batch stopped in. */
  partial: z.object({ file, from: cursor }).optional(),
  /** The latest modification time of a file that was read, from which `maxFileAge` is measured. */
  newestMs: z.number().optional(),
});

export type FileOffset = z.output<typeof offsetShape>;

export const offsetFormat = storedFormat('file source offset', 1, offsetShape);

const piecesFormat = storedFormat(
  'list of planned files',
  1,
  z.object({ pieces: z.array(z.object({ file, from: cursor.optional(), to: cursor.optional() })).readonly() }),
);

export function readOffset(offset: Json): FileOffset {
  return offset === null ? { seen: [] } : offsetFormat.read(offset, 'The checkpoint');
}

/** Returns a plan's `detail`. */
export async function storePieces(pieces: readonly Piece[], files: LaneFiles): Promise<Json> {
  if (pieces.length <= MAX_INLINE_PIECES) return piecesFormat.write({ pieces });
  return files.put('planned-files', Buffer.from(piecesFormat.encode({ pieces })));
}

export async function loadPieces(detail: Json | undefined, files: LaneFiles): Promise<readonly Piece[]> {
  const isStaged = typeof detail === 'string';
  return (isStaged ? piecesFormat.decode(await files.get(detail), detail) : piecesFormat.read(detail, 'The checkpoint'))
    .pieces;
}
