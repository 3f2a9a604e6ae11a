import type { Command } from 'commander';

interface CommandEntry {
  readonly summary: string;
  /** `define` adds the arguments, the options and the action. A throw from the action is reported, with status 1. */
  load(): Promise<{ define(command: Command): void }>;
}

/** In the order of the help. */
export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  run: { summary: 'run a pipeline in this process', load: () => import('./commands/run.ts') },
  invoke: { summary: 'handle one Lambda event, and print the result', load: () => import('./commands/invoke.ts') },
  validate: {
    summary: 'check a pipeline, and on request its connections',
    load: () => import('./commands/validate.ts'),
  },
  preview: { summary: 'print the first output rows, and change nothing', load: () => import('./commands/preview.ts') },
  schema: { summary: 'suggest a schema from a sample file', load: () => import('./commands/schema.ts') },
  status: { summary: 'show each lane, and why one is stuck', load: () => import('./commands/status.ts') },
  history: { summary: 'list the last batches and repairs', load: () => import('./commands/history.ts') },
  report: { summary: 'write an HTML page with charts of the history', load: () => import('./commands/report.ts') },
  pause: { summary: 'stop lanes from starting batches', load: () => import('./commands/pause.ts') },
  resume: { summary: 'let paused lanes go on', load: () => import('./commands/resume.ts') },
  skip: { summary: 'give up a stuck batch', load: () => import('./commands/skip.ts') },
  reset: { summary: 'move lanes to another position, or drop their state', load: () => import('./commands/reset.ts') },
  migrate: {
    summary: 'carry the offsets over to other shards or delivery',
    load: () => import('./commands/migrate.ts'),
  },
  bundle: { summary: "build a function's zip for Lambda", load: () => import('./commands/bundle.ts') },
  init: { summary: 'start a Serverless project', load: () => import('./commands/init.ts') },
};
