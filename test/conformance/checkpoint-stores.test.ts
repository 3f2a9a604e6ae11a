import { describe } from 'vitest';
import { MemoryCheckpoints } from '../../lib/stores/memory-checkpoints.ts';
import { openCheckpoints } from '../../lib/stores/open.ts';
import { checkpointStoreConformance } from '../../lib/testing/index.ts';
import { createCheckpointTable, tempFolder, useService } from '../services/index.ts';
import { register } from './register.ts';

const at = (location) => ({ create: () => openCheckpoints(location) });

describe('checkpoints in memory', () =>
  register(
    checkpointStoreConformance(() => {
      const store = new MemoryCheckpoints();
      return { create: () => store };
    }),
  ));

describe('checkpoints in a folder', () => register(checkpointStoreConformance(() => at(tempFolder()))));

describe('checkpoints in DynamoDB', () => {
  const dynamodb = useService('dynamodb');
  register(checkpointStoreConformance(async () => at((await createCheckpointTable(dynamodb)).url)));
});
