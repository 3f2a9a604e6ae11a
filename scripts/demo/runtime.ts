// The child process of sandbox.ts. It does what Lambda's runtime does: it loads a bundle, and calls its handler.
import { pathToFileURL } from 'node:url';

const { handler } = await import(pathToFileURL(`${process.argv[2]}/index.js`).href);

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, timeoutMs }: { event: unknown; timeoutMs: number }) => {
  const endsAtMs = Date.now() + timeoutMs;
  try {
    process.send?.({ result: await handler(event, { getRemainingTimeInMillis: () => endsAtMs - Date.now() }) });
  } catch (error) {
    process.send?.({ error: String(error) });
  }
});
process.send?.('ready');
