import type { Command } from 'commander';
import { definePausing } from '../operate/pausing.ts';

export function define(command: Command): void {
  definePausing(command, { paused: true });
}
