import { test } from 'vitest';

export function register(cases) {
  for (const { name, run } of cases) test(name, run);
}

/** The names of the cases that fail. */
export async function broken(cases) {
  const results = await Promise.allSettled(cases.map(({ run }) => run()));
  return cases.filter((_, at) => results[at].status === 'rejected').map(({ name }) => name);
}
