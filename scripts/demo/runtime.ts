// The child process of sandbox.ts. It does what Lambda's runtime does: it loads a bundle, and calls its handler.
import { pathToFileURL } from 'node:url';

const { handler } = await import(pathToFileURL(`${process.argv[2]}/index.js`).href);

process.on('disconnect', () => process.exit());
process.on('message', async ({ event, timeoutMs }: { event: unknown; timeoutMs: number | null }) => {
  const endsAtMs = Date.now() + (timeoutMs ?? 0);
  const context = timeoutMs === null ? undefined : { getRemainingTimeInMillis: () => endsAtMs - Date.now() };
  try {
    process.send?.({ result: await handler(event, context) });
  } catch (error) {
    process.send?.({ error: String(error) });
  }
});
process.send?.('ready');
