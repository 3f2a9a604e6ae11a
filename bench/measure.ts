import type { JobReport } from './job.ts';

/** One line of the table. */
export interface Finding {
  readonly what: string;
  readonly millrace: string;
  /** What it is compared with. */
  readonly beside?: string;
  readonly ratio?: string;
  readonly target?: string;
  readonly isMet?: boolean;
}

export interface Outcome {
  readonly findings: readonly Finding[];
  /** Every run's figures, for whoever doubts a median. */
  readonly samples: unknown;
  /** Markdown that follows the table. */
  readonly appendix?: string;
}

/** Lets the contenders take turns, so that a change in the machine's speed hits all alike. */
export async function alternate<Name extends string, Sample>(
  rounds: { readonly runs: number; readonly warmUps: number },
  contenders: Readonly<Record<Name, () => Promise<Sample>>>,
): Promise<Record<Name, Sample[]>>;
export async function alternate(
  { runs, warmUps }: { readonly runs: number; readonly warmUps: number },
  contenders: Readonly<Record<string, () => Promise<unknown>>>,
): Promise<Record<string, unknown[]>> {
  const samples: Record<string, unknown[]> = {};
  for (let round = 1 - warmUps; round <= runs; round++) {
    for (const [name, run] of Object.entries(contenders)) {
      const sample = await run();
      if (round > 0) samples[name] = [...(samples[name] ?? []), sample];
      console.error(`  ${round > 0 ? `run ${round}` : 'warm-up'}, ${name}: ${summary(sample)}`);
    }
  }
  return samples;
}

function summary(sample: unknown): string {
  return JSON.stringify(sample, (_, value) =>
    typeof value === 'number' ? Math.round(value) : Array.isArray(value) ? `median ${ms(median(value))}` : value,
  );
}

/** By nearest rank. */
export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(values.length * share) - 1] ?? Number.NaN;
}

export function median(values: readonly number[]): number {
  return percentile(values, 0.5);
}

export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

export function totalMs({ batchMs }: JobReport): number {
  return sum(batchMs);
}

export const count = (value: number): string => Math.round(value).toLocaleString('en-US');
export const ms = (value: number): string => `${count(value)} ms`;
export const seconds = (valueMs: number): string => `${(valueMs / 1000).toFixed(2)} s`;
export const megabytes = (value: number): string => `${count(value)} MB`;

/** Compares the medians of a measure of which less is better. `atLeast` is how many times better Millrace must be. */
export function versusSpark(
  what: string,
  samples: { readonly millrace: readonly number[]; readonly spark: readonly number[] },
  show: (value: number) => string,
  atLeast?: number,
): Finding {
  const [ours, theirs] = [median(samples.millrace), median(samples.spark)];
  return {
    what,
    millrace: show(ours),
    beside: `Spark ${show(theirs)}`,
    ratio: `${(theirs / ours).toFixed(2)}x`,
    ...(atLeast !== undefined && { target: `${atLeast}x`, isMet: theirs / ours >= atLeast }),
  };
}

export function markdownTable(header: readonly string[], rows: readonly (readonly string[])[]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
