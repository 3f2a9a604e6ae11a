// A process that folder-races.test.ts stops and kills at random. It prints each count that it was told it wrote.
import { randomUUID } from 'node:crypto';
import { writeSync } from 'node:fs';
import { FolderCheckpoints } from '../../lib/stores/folder-checkpoints.ts';
import { FolderObjects } from '../../lib/stores/folder-objects.ts';

const folder = process.argv[2];
const checkpoints = new FolderCheckpoints(folder);
const objects = new FolderObjects(`${folder}/out`);

async function count() {
  const found = await checkpoints.get('q', 'counter');
  const value = String(Number(found?.value ?? 0) + 1);
  const item = { key: 'counter', version: randomUUID(), value };
  if (await checkpoints.putIf('q', item, found?.version)) writeSync(1, `${value}\n`);
}

/** Makes folders that the other racers are tidying away at the same moment. */
async function churn() {
  const own = `churn/deep/${randomUUID()}`;
  await objects.put(own, Buffer.alloc(65_536, randomUUID().slice(0, 1)));
  if (!(await objects.copy(own, 'whole.bin'))) throw new Error(`${own} vanished`);
  await objects.putIf('churn/_cell', Buffer.from('x'), (await objects.read('churn/_cell'))?.version);
  await objects.delete([own, 'churn/_cell']);
}

process.stdin.on('end', () => process.exit()).resume();
await Promise.all(
  [count, churn].map(async (step) => {
    for (;;) await step();
  }),
);
