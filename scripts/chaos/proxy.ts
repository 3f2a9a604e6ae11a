import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { HOST } from '../../test/services/server.ts';
import type { Cut } from './plan.ts';

/** Time for the rest of a request to come, such as the body after an HTTP header. */
const GATHER_MS = 30;

/** Sees each piece that a client sends, and says which request starts there. */
export type Recogniser = (piece: Buffer) => Cut['point'] | undefined;

interface Armed {
  readonly cut: Cut;
  done(): void;
}

/** Loopback relays that cut a connection at a chosen request. */
export class Proxies {
  readonly #armed: Armed[] = [];
  readonly #lateMs: () => number;

  constructor(lateMs: () => number) {
    this.#lateMs = lateMs;
  }

  /** The relay lasts as long as the process. */
  async relay(port: number, targetPort: number, recognise: Recogniser): Promise<void> {
    const server = createServer({ noDelay: true }, (client) =>
      this.#join(client, connect({ host: HOST, port: targetPort, noDelay: true }), recognise),
    );
    await once(server.listen(port, HOST), 'listening');
  }

  /** Resolves when the next such request, from any worker, has met this fate. */
  cut(cut: Cut): Promise<void> {
    return new Promise((done) => this.#armed.push({ cut, done }));
  }

  #join(client: Socket, server: Socket, recognise: Recogniser): void {
    let doom: Armed | undefined;
    const held: Buffer[] = [];
    const sever = (): void => {
      client.destroy();
      server.destroy();
    };
    client.on('data', (piece: Buffer) => {
      doom ??= this.#take(recognise(piece));
      if (doom?.cut.kind === 'request lost') sever();
      else if (doom?.cut.kind !== 'request late') server.write(piece);
      else if (held.push(piece) === 1) {
        setTimeout(() => client.destroy(), GATHER_MS);
        setTimeout(() => server.write(Buffer.concat(held.splice(0))), GATHER_MS + this.#lateMs());
      }
    });
    server.on('data', (piece: Buffer) => {
      if (!doom) client.write(piece);
      // While a request is held, this answers an earlier one.
      else if (held.length === 0) sever();
    });
    // What a dead client has sent still arrives, as it would with no relay.
    client.on('error', () => undefined).on('close', () => doom || server.end());
    server
      .on('error', () => undefined)
      .on('close', () => {
        client.end();
        doom?.done();
      });
  }

  #take(point: Cut['point'] | undefined): Armed | undefined {
    const at = this.#armed.findIndex(({ cut }) => cut.point === point);
    return at < 0 ? undefined : this.#armed.splice(at, 1)[0];
  }
}

const KAFKA_REQUESTS = new Map<number, Cut['point']>([
  [0, 'Kafka Produce'],
  [26, 'Kafka EndTxn'],
  [28, 'Kafka TxnOffsetCommit'],
]);

/** A request starts with its size, its API key, its version, a number and the client's id. kcat's are left alone. */
export const recogniseKafka: Recogniser = (piece) =>
  piece.toString('latin1', 14, 22) === 'millrace' ? KAFKA_REQUESTS.get(piece.readInt16BE(4)) : undefined;

export const recogniseMysql: Recogniser = (piece) => (piece.includes('; COMMIT') ? 'MySQL COMMIT' : undefined);

export const recogniseS3: Recogniser = (piece) =>
  /^PUT \S*\/_head\b/.test(piece.toString('latin1', 0, 300)) ? 'S3 head PUT' : undefined;

/** A lane's item is written with a lease when a batch begins, and with no pending plan to commit it. */
export function recogniseDynamoDb(onLease: (lane: string) => void): Recogniser {
  return (piece) => {
    const [, lane] = /"Item":.*?"lane:(shard-\d+)"/.exec(piece.toString()) ?? [];
    if (lane === undefined) return undefined;
    if (piece.includes('\\"lease\\"')) onLease(lane);
    return piece.includes('\\"pending\\"') || piece.includes('\\"failure\\"') ? undefined : 'DynamoDB commit';
  };
}
