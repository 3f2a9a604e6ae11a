import { Readable } from 'node:stream';

const MAX_FRUITLESS_ATTEMPTS = 3;

/**
 * A download that goes on where it broke off. The SDK retries nothing once the headers have come, and a reader that is
 * busy between chunks lets the connection time out. `reopen` must fetch the rest of the same version.
 */
export function resumingBody(
  body: unknown,
  sizeBytes: number,
  reopen: (skipBytes: number) => Promise<unknown>,
): AsyncIterable<Uint8Array> {
  // Unheard, an error before the first read would end the process. Iteration still reports it.
  const first = streamOf(body).on('error', () => undefined);
  return chunks(first, sizeBytes, async (skipBytes) => streamOf(await reopen(skipBytes)));
}

async function* chunks(
  first: Readable,
  sizeBytes: number,
  reopen: (skipBytes: number) => Promise<Readable>,
): AsyncGenerator<Uint8Array> {
  let readBytes = 0;
  let fruitless = 0;
  for (let stream = first; ; stream = await reopen(readBytes)) {
    try {
      for await (const chunk of stream) {
        readBytes += chunk.length;
        fruitless = 0;
        yield chunk;
      }
      return;
    } catch (error) {
      // Wrong bytes have been passed on already, so fetching the rest would only hide that.
      const corrupt = error instanceof Error && /checksum mismatch/i.test(error.message);
      if (corrupt || readBytes >= sizeBytes || ++fruitless > MAX_FRUITLESS_ATTEMPTS) throw error;
    }
  }
}

function streamOf(body: unknown): Readable {
  if (body instanceof Readable) return body;
  throw new Error('the reply has no body');
}
