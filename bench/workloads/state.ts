import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import type { Outcome } from '../measure.ts';

/** Runs `npm run bench:state`, which has no peer and sets its own targets. */
export async function state(): Promise<Outcome> {
  const script = join(import.meta.dirname, '..', 'state.ts');
  const { status, stdout, stderr } = spawnSync(process.execPath, [script], { encoding: 'utf8' });
  const finding = { what: 'State', millrace: 'see below', target: 'its own', isMet: status === 0 };
  return { findings: [finding], samples: stdout, appendix: `\`\`\`text\n${stdout}${stderr}\`\`\`` };
}
