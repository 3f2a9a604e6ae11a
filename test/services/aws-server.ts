// The child process of aws.ts: `node aws-server.ts s3|dynamodb PORT`. Both servers keep their data in memory.
const [kind, port] = process.argv.slice(2);
const address = { port: Number(port), host: '127.0.0.1' };

if (kind === 's3') {
  const { buildApp } = await import('fauxqs');
  await buildApp({ logger: false }).listen(address);
  console.log('ready');
} else {
  const { default: dynalite } = await import('dynalite');
  dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 }).listen(address, () => console.log('ready'));
}
