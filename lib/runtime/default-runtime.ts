import { randomBytes } from 'node:crypto';
import type { Runtime } from '../contracts/environment.ts';
import { systemClock } from '../core/clock.ts';
import { conceal, redact } from '../core/redact.ts';
import { Secret } from '../core/secret.ts';
import { printable } from '../core/value-text.ts';
import { openCheckpoints, openObjects } from '../stores/open.ts';
import { fetchSecret } from '../stores/secrets.ts';

/** Short enough that a rotated secret is picked up soon, long enough that batches do not pay for it. */
const SECRET_CACHE_MS = 5 * 60_000;

/** The real clock, chance and stores. Warnings go to `warn`, or to standard error. */
export function defaultRuntime(warn: (message: string) => void = warnOnStderr): Runtime {
  const secrets = new Map<string, { readonly value: string; readonly untilMs: number }>();
  return {
    clock: systemClock,
    uniqueId: () => randomBytes(10).toString('hex'),
    openCheckpoints,
    openObjects,
    warn: (message) => warn(redact(message)),
    async reveal(text) {
      if (!(text instanceof Secret)) return text;
      const cached = secrets.get(text.id);
      if (cached && cached.untilMs > systemClock.nowMs()) return cached.value;
      const value = await fetchSecret(text.id);
      conceal(value);
      secrets.set(text.id, { value, untilMs: systemClock.nowMs() + SECRET_CACHE_MS });
      return value;
    },
  };
}

function warnOnStderr(message: string): void {
  process.stderr.write(`millrace: warning: ${printable(message)}\n`);
}
