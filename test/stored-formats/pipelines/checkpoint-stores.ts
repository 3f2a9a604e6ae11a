import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, sep } from 'node:path';
import { PutItemCommand, ScanCommand } from '@aws-sdk/client-dynamodb';
import { schema, sessionWindow } from '../../../lib/index.ts';
import { createCheckpointTable } from '../../services/aws-clients.ts';
import { type Site, toBytes, toContent } from '../site.ts';
import { overRows } from './over-rows.ts';
import type { Setup } from './setup.ts';

export async function folder(site: Site, { folder: root }): Promise<Setup> {
  const [state, output] = [schema('visits INT'), schema('name STRING, visits INT')];
  const count = ({ name }, rows, held) => {
    const visits = (held.value?.visits ?? 0) + rows.length;
    held.update({ visits });
    return [{ name, visits }];
  };
  const steps = (stream) => stream.groupBy('name').flatMapGroupsWithState({ state, output }, count);
  const setup = overRows(site, { checkpointLocation: root }, steps, (row) => `${row.name} ${row.visits}`);
  return {
    ...setup,
    async save() {
      const found = readdirSync(root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
      const paths = found.map(({ parentPath, name }) => join(parentPath, name)).sort();
      const keyOf = (path: string) => relative(root, path).replaceAll(sep, '/');
      return Object.fromEntries(paths.map((path) => [keyOf(path), toContent(readFileSync(path))]));
    },
    async restore(saved) {
      setup.restoreRows();
      for (const [path, content] of Object.entries(saved)) {
        mkdirSync(dirname(join(root, path)), { recursive: true });
        writeFileSync(join(root, path), toBytes(content));
      }
    },
  };
}

export async function dynamodb(site: Site, { dynamodb: address }): Promise<Setup> {
  const { url, name: TableName, client } = await createCheckpointTable(address);
  const steps = (stream) =>
    stream.withWatermark('seen', '1 minute').groupBy('name', sessionWindow('seen', '5 minutes')).count();
  const text = (row) => `${row.name} ${row.window_start.slice(11, 16)}-${row.window_end.slice(11, 16)} ${row.count}`;
  const setup = overRows(site, { checkpointLocation: url, stateLocation: 's3://state' }, steps, text);
  return {
    ...setup,
    save: async () => (await client.send(new ScanCommand({ TableName, ConsistentRead: true }))).Items,
    async restore(items) {
      setup.restoreRows();
      for (const Item of items) await client.send(new PutItemCommand({ TableName, Item }));
    },
  };
}
