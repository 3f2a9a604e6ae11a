import type { Readable } from 'node:stream';

/**
 * The SDK's timeouts end when the headers arrive, so a download that stalls would hang. Only the wait for the next
 * chunk is timed: a reader may take as long as it likes between chunks.
 */
export function watchedBody(stream: Readable, silenceMs: number): AsyncIterable<Uint8Array> {
  // Unheard, an error before the first read would end the process. Iteration still reports it.
  stream.on('error', () => undefined);
  return chunks(stream, silenceMs);
}

async function* chunks(stream: Readable, silenceMs: number): AsyncGenerator<Uint8Array> {
  const watch = (): NodeJS.Timeout =>
    setTimeout(() => stream.destroy(new Error(`no data came for ${silenceMs} ms`)), silenceMs);
  let timer = watch();
  try {
    for await (const chunk of stream) {
      clearTimeout(timer);
      yield chunk;
      timer = watch();
    }
  } finally {
    clearTimeout(timer);
  }
}
