import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { CACHE, requireTool, run } from './tools.ts';

const COPY_GOAL = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';

/** The folder of the jars that a POM depends on. Maven fetches them once, so its mirror and proxy settings apply. */
export async function mavenJars(name: string, pom: string): Promise<string> {
  const digest = createHash('sha256')
    .update(await readFile(pom))
    .digest('hex');
  const jars = join(CACHE, `${name}-${digest.slice(0, 12)}`);
  if (existsSync(jars)) return jars;
  const maven = requireTool('mvn', 'maven');
  console.error(`Fetching the ${name} jars with Maven, once.`);
  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${jars}-`);
  try {
    await run(maven, ['-B', '-q', '-f', pom, COPY_GOAL, '-DincludeScope=runtime', `-DoutputDirectory=${draft}`]);
    await rename(draft, jars);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    // Another process may have finished first.
    if (!existsSync(jars)) throw error;
  }
  return jars;
}
