import { freePort, HOST, launch, type Server } from './server.ts';
import { requireTool } from './tools.ts';

export interface RedisAddress {
  readonly url: string;
  readonly port: number;
}

export function startRedis(): Promise<Server<RedisAddress>> {
  return launch('redis', async () => {
    const port = await freePort();
    return {
      address: { url: `redis://${HOST}:${port}`, port },
      command: requireTool('redis-server', 'redis-server'),
      args: ['--bind', HOST, '--port', String(port), '--save', '', '--appendonly', 'yes'],
      ready: /Ready to accept connections/,
    };
  });
}
