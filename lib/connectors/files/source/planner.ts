import type { SourceContext } from '../../../contracts/source.ts';
import { FILE_FORMATS } from '../../../formats/read/formats.ts';
import type { FileSet, Piece } from './file-set.ts';
import { decodedBudgetBytes, type SourceOptions } from './options.ts';

const GZIP_EXPANSION = 10;
/** How far a guess at a compressed file's decoded size may be off. */
const GUESS_MARGIN = 3;

/**
 * The pieces of the next batch: the start of `queue`, up to the limits. A file is split only if it is too large for a
 * batch of its own, and is opened only if its size does not show that it fits.
 */
export async function choosePieces(
  queue: readonly Piece[],
  files: FileSet,
  options: SourceOptions,
  context: SourceContext,
): Promise<Piece[]> {
  const pieces: Piece[] = [];
  const budgetBytes = decodedBudgetBytes(options);
  let decodedLeft = budgetBytes;
  let storedLeft = options.maxBytesPerTrigger ?? Number.POSITIVE_INFINITY;
  for (const { file, from } of queue.slice(0, options.maxFilesPerTrigger)) {
    const isFirst = pieces.length === 0;
    const expansion = /\.gz(ip)?$/i.test(file.key) ? GZIP_EXPANSION : FILE_FORMATS[options.format].expansion;
    const guessBytes = file.sizeBytes * expansion;
    if (!isFirst && (file.sizeBytes > storedLeft || guessBytes > decodedLeft)) break;
    const surelyFits = !from && guessBytes * (expansion > 1 ? GUESS_MARGIN : 1) <= budgetBytes;
    const { to, costBytes } = surelyFits
      ? { costBytes: guessBytes }
      : await files.cut(file, from, decodedLeft, context);
    if (to && !isFirst) break;
    pieces.push({ file, from, to });
    if (to) break;
    decodedLeft -= costBytes;
    storedLeft -= file.sizeBytes;
  }
  return pieces;
}
