import { createHash } from 'node:crypto';
import type { RefusedRow, WriteContext } from '../contracts/sink.ts';
import type { StoredFrame } from '../contracts/workspace.ts';
import { MillraceError } from '../core/errors.ts';
import type { Attempt } from './attempt.ts';
import { type Letter, lettersFrame, loadLetters, setAside, storeLetters, withoutLetters } from './dead-letters.ts';

/** The dead-letter sink, for one attempt. */
export interface LetterSink {
  readonly name: string;
  /** Returns the receipt that the sink holds for this batch and lane. */
  add(frame: StoredFrame, write: Pick<WriteContext, 'lane' | 'seal'>): Promise<string | undefined>;
}

type Offer = { readonly refused: readonly RefusedRow[] } | { readonly held: readonly Letter[] };

/**
 * Gets each of a batch's letters into their sink once. An earlier attempt may have written the batch there with fewer,
 * as before a deploy added a sink. The sink skips a batch that it has, so the rest go to it under a further lane name.
 */
export async function deliverLetters(letters: readonly Letter[], sink: LetterSink, attempt: Attempt): Promise<void> {
  const { lane } = attempt.context;
  for (let round = 0, rest = letters; rest.length > 0; round++) {
    // Each attempt fills one name at most.
    if (round > attempt.plan.attempts) throw keepsSkipping(sink);
    const name = round === 0 ? lane : `more${round}.${createHash('sha256').update(lane).digest('hex').slice(0, 24)}`;
    rest = withoutLetters(rest, await write(rest, name, sink, attempt));
  }
}

/** Returns the letters that this write settles: these, or those of an attempt that was first. */
async function write(
  letters: readonly Letter[],
  lane: string,
  sink: LetterSink,
  { record, plan, context }: Attempt,
): Promise<readonly Letter[]> {
  const batch = {
    query: context.queryName,
    lane: context.lane,
    batchId: BigInt(record.batchId),
    batchTime: new Date(plan.batchTimeMs),
  };
  /** The sink takes all the rows, or else none. */
  const offer = async (rows: readonly Letter[]): Promise<Offer> => {
    let refused: readonly RefusedRow[] = [];
    let sealed: string | undefined;
    const seal = async (left: readonly RefusedRow[] = []): Promise<string> => {
      refused = left;
      if (left.length > 0) throw new MillraceError('SINK_MISMATCH', 'it refused a dead letter.');
      sealed ??= await storeLetters(letters, context.files);
      return sealed;
    };
    try {
      const receipt = await sink.add(await lettersFrame(rows, batch, context.workspace), { lane, seal });
      // With no receipt, the sink keeps none, or the batch was committed meanwhile.
      return { held: receipt && receipt !== sealed ? await loadLetters(receipt, context.files) : letters };
    } catch (error) {
      if (refused.length === 0) throw error;
      return { refused };
    }
  };

  const whole = await offer(letters);
  if ('held' in whole) return whole.held;
  // A record that was too large for one sink tends to be too large for this one.
  const short = await offer(await setAside(letters, whole.refused, context.files));
  if ('held' in short) return short.held;
  const [again] = short.refused;
  throw new MillraceError(
    'SINK_MISMATCH',
    `sink ${sink.name}: it refused the dead letter for ${letters[again?.index ?? 0]?.origin}, also without its ` +
      `record: ${again?.reason}. Make it accept such a row, or send dead letters to files, which take any.`,
  );
}

function keepsSkipping({ name }: LetterSink): MillraceError {
  return new MillraceError(
    'SINK_FAILED',
    `sink ${name}: it skips dead letters that it does not hold. If this repeats, make it record batches for each lane.`,
    { retryable: true },
  );
}
