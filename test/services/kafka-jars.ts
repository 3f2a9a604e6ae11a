import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readFile, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { CACHE, requireTool, run } from './tools.ts';

const POM = fileURLToPath(new URL('kafka-pom.xml', import.meta.url));
const COPY_GOAL = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies';

/** The folder of the broker's jars. Maven fetches them once, so its mirror and proxy settings apply. */
export async function kafkaJars(): Promise<string> {
  const digest = createHash('sha256')
    .update(await readFile(POM))
    .digest('hex');
  const jars = join(CACHE, `kafka-${digest.slice(0, 12)}`);
  if (existsSync(jars)) return jars;
  const maven = requireTool('mvn', 'maven');
  console.error('Fetching Kafka with Maven, once.');
  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${jars}-`);
  try {
    await run(maven, ['-B', '-q', '-f', POM, COPY_GOAL, '-DincludeScope=runtime', `-DoutputDirectory=${draft}`]);
    await rename(draft, jars);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    // Another process may have finished first.
    if (!existsSync(jars)) throw error;
  }
  return jars;
}
