import {
  declareOptions,
  nameOption,
  type OptionsOut,
  type Provider,
  type Sink,
  type SinkContext,
  secretOption,
  valueToJson,
  z,
} from 'millrace/connector';
import { createClient } from 'redis';

const options = declareOptions('redis sink', {
  name: nameOption.describe("The sink's durable identity."),
  url: secretOption.describe('The server, as `redis://host:6379`.'),
  list: z.string().min(1).describe('The list that gets each row, as JSON.'),
});

// Redis runs a script with nothing else in between, so the check, the rows and the marker are one step.
const APPEND_ONCE = `
  local batchId, receipt = tonumber(ARGV[1]), ARGV[2]
  local last = redis.call('HMGET', KEYS[2], 'batchId', 'receipt')
  if last[1] and tonumber(last[1]) >= batchId then
    return tonumber(last[1]) == batchId and last[2] or ''
  end
  for i = 3, #ARGV do redis.call('RPUSH', KEYS[1], ARGV[i]) end
  redis.call('HSET', KEYS[2], 'batchId', ARGV[1], 'receipt', receipt)
  return receipt`;

function redisSink({ name, url, list }: OptionsOut<typeof options>): Sink {
  // A connection for each call: none can have died while a Lambda was frozen, and lanes share nothing.
  async function send(command: string[], context: SinkContext): Promise<unknown> {
    const client = createClient({ url: await context.reveal(url), socket: { reconnectStrategy: false } });
    // The call that is under way fails with the same error.
    client.on('error', () => undefined);
    try {
      await client.connect();
      return await client.sendCommand(command);
    } finally {
      if (client.isOpen) client.destroy();
    }
  }

  return {
    name,
    capabilities: { outputModes: ['append'], truncate: false, guarantee: 'exactly-once' },

    async check(context) {
      await send(['LLEN', list], context);
    },

    async addBatch(batchId, batch, context) {
      const marker = `${list}:marker:${context.queryId}:${context.lane}:${name}`;
      const rows = (await batch.collect()).map((row) => valueToJson(row));
      const receipt = await context.seal();
      const stored = await send(['EVAL', APPEND_ONCE, '2', list, marker, String(batchId), receipt, ...rows], context);
      return { receipt: String(stored) };
    },
  };
}

export default {
  name: 'redis',
  sink: { options, create: (given) => redisSink(options.parse(given)) },
} satisfies Provider;
