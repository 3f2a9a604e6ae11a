import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { foreachSink } from '../../../lib/connectors/foreach/index.ts';
import { memorySink } from '../../../lib/connectors/memory/index.ts';
import { socketProvider, socketSource } from '../../../lib/connectors/socket/index.ts';
import { systemClock } from '../../../lib/core/clock.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { LIMITS } from '../../../lib/core/limits.ts';
import { tempFolder } from '../../services/index.ts';
import { drain, queryOf } from '../memory/run.ts';

async function serve(onConnection) {
  const server = createServer((socket) => onConnection(socket.on('error', () => undefined))).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return { server, address: { host: '127.0.0.1', port: server.address().port } };
}

function started(query) {
  const running = query.start();
  onTestFinished(() => running.stop());
  return running;
}

const values = (sink) => sink.rows().map(({ value }) => value);
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

test('lines arrive whole in bounded batches, however they end or are split, with a warning that they may be lost', async () => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  onTestFinished(() => stderr.mockRestore());
  const connected = Promise.withResolvers();
  const { address } = await serve(connected.resolve);
  const sink = memorySink();
  started(
    queryOf(socketProvider.source.create({ ...address, includeTimestamp: 'true', maxRowsPerTrigger: '2' }), sink),
  );
  const [socket, emoji] = [await connected.promise, Buffer.from('😀')];
  socket.write('\ufeffa\n\nb\r');
  await eventually(() => values(sink)).toEqual(['a', '', 'b']);
  socket.write(Buffer.concat([Buffer.from('\nc\r\n'), emoji.subarray(0, 2)]));
  await eventually(() => values(sink)).toEqual(['a', '', 'b', 'c']);
  socket.end(emoji.subarray(2));
  await eventually(() => values(sink)).toEqual(['a', '', 'b', 'c', '😀']);
  expect(Math.max(...sink.batches().map(({ rows }) => rows.length))).toBe(2);
  expect(sink.rows()[0].timestamp).toBeInstanceOf(Date);
  expect(stderr.mock.calls.join()).toMatch(/cannot replay.*closed the connection/s);
});

test('a batch that failed is replayed after a restart, before the lines of the new connection', async () => {
  const greetings = ['first\n', 'second\n'];
  const { address } = await serve((socket) => socket.end(greetings.shift()));
  const [sink, options] = [memorySink(), { checkpointLocation: tempFolder() }];
  const down = foreachSink(() => Promise.reject(new Error('down')), { name: sink.name });
  await expect(started(queryOf(socketSource(address), down, options)).awaitTermination()).rejects.toThrow(/down/);
  started(queryOf(socketSource(address), sink, options));
  await eventually(() => values(sink)).toEqual(['first', 'second']);
});

test('a line that is not UTF-8, or too long, is a dead letter', async () => {
  const lines = [Buffer.from([0xe9, 10]), Buffer.alloc(LIMITS.recordBytes + 1, 'x'), Buffer.from('\nfine\n')];
  const { address } = await serve((socket) => socket.end(Buffer.concat(lines)));
  const [sink, dead] = [memorySink(), memorySink({ name: 'dead' })];
  started(queryOf(socketSource(address), sink, { deadLetters: dead }));
  await eventually(() => [values(sink), dead.rows()]).toMatchObject([
    ['fine'],
    [{ reason: 'the line is not UTF-8', raw: '6Q==' }, { reason: expect.stringMatching(/longer than/) }],
  ]);
});

test('a connection that breaks fails the query once its lines are written', async () => {
  const connected = Promise.withResolvers();
  const { address } = await serve(connected.resolve);
  const sink = memorySink();
  const ended = started(queryOf(socketSource(address), sink)).awaitTermination();
  const socket = await connected.promise;
  socket.write('a\n');
  await eventually(() => values(sink)).toEqual(['a']);
  socket.resetAndDestroy();
  await expect(ended).rejects.toThrow(/Cannot read from 127.0.0.1:\d+: .*ECONNRESET/);
});

test('a server that has stopped is named', async () => {
  const { server, address } = await serve(() => undefined);
  await once(server.close(), 'close');
  await expect(drain(queryOf(socketSource(address), memorySink()))).rejects.toThrow(/ECONNREFUSED.*nc -lk/);
});

test('it refuses to run inside an invocation', async () => {
  const { address } = await serve((socket) => socket.end());
  const context = { deadline: new Deadline(systemClock, systemClock.nowMs() + 60_000) };
  await expect(socketSource(address).latestOffset(null, context)).rejects.toThrow(/local runs only/);
});
