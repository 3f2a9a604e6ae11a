import type { Checkpoint } from '../engine/checkpoint.ts';
import type { Layout } from '../engine/layout.ts';
import { loadLane, requireQuery, setEverywhere, viewLanes } from './lanes.ts';
import type { Operation } from './operation.ts';

/** Pauses or resumes one lane, or all of them with those that start later. */
export async function planPause(checkpoint: Checkpoint, paused: boolean, only?: string): Promise<Operation> {
  const query = await requireQuery(checkpoint);
  const lanes = await viewLanes(checkpoint, query.record, only);
  const subject = `${only === undefined ? '' : `lane ${only} of `}pipeline ${checkpoint.queryName}`;
  const fields = { paused: paused || undefined };
  const reach =
    only === undefined ? `: ${[...lanes.map(({ name }) => name), 'any lane that starts later'].join(', ')}` : '';
  return {
    lines: [
      `${paused ? 'Pause' : 'Resume'} ${subject}${reach}.`,
      ...(paused ? pauseRisks(query.record.layout) : RESUMING),
    ],
    async apply() {
      if (only === undefined) await setEverywhere(checkpoint, query, fields);
      else {
        for (let isWritten = false; !isWritten; ) {
          const { record, version } = await loadLane(checkpoint, only);
          isWritten = (await checkpoint.writeLane(only, { ...record, ...fields }, version)) !== undefined;
        }
      }
      return `${paused ? 'Paused' : 'Resumed'} ${subject}.`;
    },
  };
}

const RESUMING = ['Each lane goes on from its checkpoint. Nothing is duplicated or lost by that.'];

function pauseRisks({ delivery }: Layout): string[] {
  const lines = [
    'A batch that is running may still commit. No other starts, and none is retried.',
    'Duplicated: nothing.',
    'Lost: only what the source expires before you resume.',
  ];
  if (delivery === 'pull') return lines;
  return [
    ...lines,
    'Events fail meanwhile, so that the trigger keeps them. If it has a retry limit or a maximum record age, ' +
      'it drops them: disable the trigger too.',
  ];
}
