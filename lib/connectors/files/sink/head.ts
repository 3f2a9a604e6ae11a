import * as z from 'zod';
import { storedFormat } from '../../../core/stored.ts';
import { isDataKey } from './hive-path.ts';

/** Holds heads and staged files. Their base names start with `_` too, for readers that look only at those. */
export const PRIVATE_FOLDER = '_millrace/';

const dataKey = z.string().refine(isDataKey, 'not the key of a data file');

const headShape = z.object({
  /** Whose head this is, for a person who finds it. Its key holds a hash of these. */
  owner: z.object({ queryName: z.string(), queryId: z.string(), lane: z.string(), sink: z.string() }),
  batchId: z.number().int().nonnegative(),
  /** The attempt that won the batch. File N is staged as `_staged-BATCH-ATTEMPT-N`. */
  attempt: z.string(),
  receipt: z.string(),
  /** The keys under which the staged files are published. */
  files: z.array(dataKey).readonly(),
  /** For an overwrite: the data files to remove once those are. */
  replaces: z.array(dataKey).readonly(),
});

/** The last batch that one lane of one query decided for one sink. */
export type Head = z.output<typeof headShape>;

export const headFormat = storedFormat("file sink's head", 1, headShape);
