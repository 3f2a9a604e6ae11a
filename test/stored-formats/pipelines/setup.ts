import { fileSink } from '../../../lib/connectors/files/index.ts';
import { QUERY_NAME, type Site } from '../site.ts';

/** One pipeline, with the servers that it needs beside the site's stores. */
export interface Setup {
  readonly query;
  /** For a fixture: commits some batches, and makes the input of the next arrive. Returns it, if it is pushed. */
  begin(): Promise<unknown>;
  /** The call to a store at which some of a batch's output is written, and some is not. */
  isHalfway(call: string): boolean;
  /** For a test: makes more input arrive. Returns it, if it is pushed. */
  feed(): Promise<unknown>;
  /** What a reader sees, as sorted lines. */
  output(): Promise<string[]>;
  /** Puts this run's own names in place of those that a fixture holds. */
  localize?(fixture): Promise<unknown>;
  save?(): Promise<unknown>;
  restore?(saved): Promise<void>;
}

export const settings = () => ({
  name: QUERY_NAME,
  checkpointLocation: 'dynamodb://checkpoints',
  stateLocation: 's3://state',
  deadLetters: fileSink({ name: 'dead', format: 'json', path: 's3://dead' }),
});
export const lake = (options = {}) => fileSink({ name: 'lake', format: 'json', path: 's3://lake', ...options });
export const at = (time: string) => new Date(`2025-06-01T${time}:00Z`);

export async function withLetters(site: Site, lines: string[]): Promise<string[]> {
  const letters = (await site.rowsIn('s3://dead')).map(({ stage, raw }) => `dead in ${stage}: ${raw}`);
  return [...lines.sort(), ...letters.sort()];
}

export const isAtLake = (call: string) => call.startsWith('s3://lake');
