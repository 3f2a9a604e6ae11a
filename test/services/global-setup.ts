import { readFileSync } from 'node:fs';
import { type Manifest, SERVICE_NAMES, type ServiceSet, startServices } from './launcher.ts';

/** Starts the services once for a run. Workers inherit the environment, and find the manifest in it. */
export default async function setup(): Promise<() => Promise<void>> {
  const { manifest, stop } = await servicesFor(process.env.MILLRACE_TEST_SERVICES);
  Object.assign(process.env, manifest.env, { MILLRACE_TEST_MANIFEST: JSON.stringify(manifest) });
  return stop;
}

async function servicesFor(choice: string | undefined): Promise<Omit<ServiceSet, 'servers'>> {
  if (!choice) return startServices(SERVICE_NAMES);
  if (choice === 'none') return startServices([]);
  const manifest: Manifest = JSON.parse(readFileSync(choice, 'utf8'));
  return { manifest, stop: async () => undefined };
}
