import { readFileSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import tls from 'node:tls';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { apiVersions, metadata } from '../../../lib/connectors/kafka/client/read-requests.ts';
import { clusterOpener } from '../../../lib/connectors/kafka/connection-options.ts';
import { parseSourceOptions } from '../../../lib/connectors/kafka/source/options.ts';
import { systemClock } from '../../../lib/core/clock.ts';
import { Deadline } from '../../../lib/core/deadline.ts';
import { secret } from '../../../lib/index.ts';
import { bundleHere, sandboxFor } from '../../deploy/helpers.ts';
import { makeCertificates } from '../../services/certificates.ts';
import { createTopic, freePort, run, tempFolder, useService } from '../../services/index.ts';
import { consumed, reader } from './support.ts';

const kafka = useService('kafka');

function clusterWith(options) {
  const environment = { reveal: async (text) => (typeof text === 'string' ? text : kafka.password) };
  const cluster = clusterOpener('kafka source', parseSourceOptions({ subscribe: 't', ...options }))(environment);
  onTestFinished(() => cluster.close());
  return cluster;
}

const ask = (cluster) => cluster.retrying(new Deadline(systemClock), () => cluster.sendToAny(metadata([], false)));
const brokersVia = async (options) =>
  (await ask(clusterWith(options))).brokers.map(({ host, port }) => `${host}:${port}`);

async function listening(server) {
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

describe('security', () => {
  test('connects with TLS, also with a client certificate, and only to a broker that it trusts', async () => {
    const { sslBrokers: brokers, caFile, clientCertificate } = kafka;
    expect(await brokersVia({ brokers, tlsCa: readFileSync(caFile, 'utf8') })).toEqual(brokers);
    const mutual = { tlsCert: clientCertificate.certFile, tlsKey: clientCertificate.keyFile };
    expect(await brokersVia({ brokers, tlsCa: caFile, ...mutual })).toEqual(brokers);
    await expect(brokersVia({ brokers, tls: true })).rejects.toThrow(/certificate/);
  });

  test.each(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'])('logs in with %s and a secret', async (saslMechanism) => {
    const { saslSslBrokers: brokers, caFile: tlsCa, username } = kafka;
    expect(await brokersVia({ brokers, tlsCa, saslMechanism, username, password: secret('kafka') })).toEqual(brokers);
  });

  test("logs in by Spark's option names", async () => {
    const options = {
      'kafka.bootstrap.servers': kafka.saslPlaintextBrokers.join(),
      'kafka.security.protocol': 'SASL_PLAINTEXT',
      'kafka.sasl.mechanism': 'SCRAM-SHA-512',
      'kafka.sasl.jaas.config': `x.ScramLoginModule required username="${kafka.username}" password='${kafka.password}';`,
    };
    expect(await brokersVia(options)).toEqual(kafka.saslPlaintextBrokers);
  });

  test('a wrong password is no outage, and is not shown', async () => {
    const login = { saslMechanism: 'SCRAM-SHA-512', username: kafka.username, password: 'not-the-password' };
    const error = await brokersVia({ brokers: kafka.saslPlaintextBrokers, ...login }).catch((thrown) => thrown);
    expect(error).toMatchObject({ retryable: false, message: expect.stringContaining('refused the login') });
    expect(error.stack).not.toContain(login.password);
  });

  /** Asks a broker whose sessions last 10 seconds, at these times. It hangs up on a request that comes too late. */
  async function askWithShortSessions(timesMs, maxLogins) {
    const replies = {
      18: '0000' + '00000002' + '001100000001' + '002400000001' + '00000000',
      17: '0000' + '00000000',
      36: '0000' + 'ffff' + '00000000' + '0000000000002710',
    };
    const now = vi.spyOn(systemClock, 'nowMs');
    onTestFinished(() => now.mockRestore());
    const loginsBySocket = [];
    const broker = net.createServer((socket) => {
      const logins = [];
      loginsBySocket.push(logins);
      socket.on('error', () => undefined);
      socket.on('data', (requests) => {
        for (let at = 0; at < requests.length; at += 4 + requests.readInt32BE(at)) {
          const apiKey = requests.readInt16BE(at + 4);
          if (apiKey === 36) logins.push(systemClock.nowMs());
          if (apiKey !== 17 && systemClock.nowMs() >= logins.at(-1) + 10_000) return socket.end();
          const reply = apiKey === 17 && logins.length === maxLogins ? '0022' + '00000000' : replies[apiKey];
          const body = Buffer.concat([requests.subarray(at + 8, at + 12), Buffer.from(reply, 'hex')]);
          socket.write(Buffer.concat([Buffer.from([0, 0, 0, body.length]), body]));
        }
      });
    });
    const brokers = await listening(broker);
    const cluster = clusterWith({ brokers, saslMechanism: 'PLAIN', username: 'user', password: 'password' });
    for (const atMs of timesMs) {
      now.mockReturnValue(atMs);
      await Promise.all([cluster.sendToAny(apiVersions), cluster.sendToAny(apiVersions)]);
    }
    return loginsBySocket;
  }

  test('a login is renewed before its session ends, on the same connection', async () => {
    expect(await askWithShortSessions([0, 5000, 9000, 12_000, 18_000, 21_000])).toEqual([[0, 9000, 18_000]]);
  });

  test('a connection whose login cannot be renewed is replaced', async () => {
    expect(await askWithShortSessions([0, 9000, 12_000], 1)).toEqual([[0], [9000]]);
  });

  /** A broker that takes an IAM token, and refuses it. */
  async function refusingMsk() {
    const { caFile, server } = await makeCertificates(tempFolder());
    const replies = {
      18: '0000' + '00000002' + '001100000001' + '002400000001' + '00000000',
      17: `000000000001000b${Buffer.from('OAUTHBEARER').toString('hex')}`,
      36: '003a' + 'ffff' + '00000000' + '0000000000000000',
    };
    let token = '';
    const identity = { cert: readFileSync(server.certFile), key: readFileSync(server.keyFile) };
    const broker = tls.createServer(identity, (socket) =>
      socket
        .on('error', () => undefined)
        .on('data', (request) => {
          token = /auth=Bearer ([\w-]+)/.exec(request.toString('latin1'))?.[1] ?? token;
          const body = Buffer.concat([request.subarray(8, 12), Buffer.from(replies[request.readInt16BE(4)], 'hex')]);
          socket.write(Buffer.concat([Buffer.from([0, 0, 0, body.length]), body]));
        }),
    );
    const options = {
      brokers: await listening(broker),
      tlsCa: caFile,
      saslMechanism: 'AWS_MSK_IAM',
      region: 'eu-west-1',
    };
    return { options, signed: () => new URL(Buffer.from(token, 'base64url').toString()).searchParams };
  }

  test('for MSK IAM, offers a request to connect that is signed for the region', async () => {
    const { options, signed } = await refusingMsk();
    await expect(brokersVia(options)).rejects.toThrow('refused the login');
    expect(signed().get('Action')).toBe('kafka-cluster:Connect');
    expect(signed().get('X-Amz-Credential')).toContain('/eu-west-1/kafka-cluster/');
  });

  test('for MSK IAM, a bundled function signs with its own credentials', async () => {
    const [{ options, signed }, folder] = [await refusingMsk(), tempFolder()];
    writeFileSync(
      join(folder, 'query.ts'),
      `import { readStream } from 'millrace';
       import { fileSink } from 'millrace/files';
       import { kafkaSource } from 'millrace/kafka';
       export default readStream(kafkaSource(${JSON.stringify({ ...options, subscribe: 't', schema: 'id INT' })}))
         .writeStream({ name: 'q', checkpointLocation: ${JSON.stringify(join(folder, 'checkpoint'))} })
         .to(fileSink({ name: 'out', format: 'json', path: ${JSON.stringify(join(folder, 'out'))} }));`,
    );
    const env = { AWS_ACCESS_KEY_ID: 'bundled', AWS_SECRET_ACCESS_KEY: 'dummy', AWS_EC2_METADATA_DISABLED: 'true' };
    const sandbox = sandboxFor(await bundleHere(join(folder, 'query.ts')), env);
    await expect(sandbox.invoke({})).rejects.toThrow('refused the login');
    expect(signed().get('X-Amz-Credential')).toMatch(/^bundled\/\d+\/eu-west-1\/kafka-cluster\//);
  });
});

describe('connections', () => {
  function watchSockets() {
    const spy = vi.spyOn(net, 'connect');
    onTestFinished(() => spy.mockRestore());
    return () => spy.mock.results.map(({ value }) => value);
  }

  test('one is reused, and replaced when it has died', async () => {
    const [sockets, cluster] = [watchSockets(), clusterWith({ brokers: kafka.brokers })];
    await Promise.all([ask(cluster), ask(cluster), ask(cluster)]);
    expect(sockets()).toHaveLength(1);
    sockets()[0].resetAndDestroy();
    await Promise.all([ask(cluster), ask(cluster)]);
    expect(sockets()).toHaveLength(2);
  });

  test('one that went silent during a freeze is replaced before a request is trusted to it', async () => {
    const [sockets, cluster] = [watchSockets(), clusterWith({ brokers: kafka.brokers })];
    const { brokers } = await ask(cluster);
    sockets()[0].pause();
    const later = vi.spyOn(systemClock, 'nowMs').mockReturnValue(Date.now() + 600_000);
    onTestFinished(() => later.mockRestore());
    expect(await cluster.send(brokers[0], metadata([], false))).toMatchObject({ brokers });
    expect(sockets()).toHaveLength(2);
  });

  test('a bootstrap broker that is down is passed over; with none left, the error is retryable', async () => {
    const down = `127.0.0.1:${await freePort()}`;
    expect(await brokersVia({ brokers: [down, ...kafka.brokers] })).toEqual(kafka.brokers);
    await expect(reader({ brokers: down, subscribe: 't' }).run()).rejects.toMatchObject({
      ...{ code: 'SOURCE_FAILED', retryable: true },
      message: expect.stringContaining(`the connection to the broker ${down} failed`),
    });
  });

  test('a broker that never answers is given up on', async () => {
    const brokers = await listening(net.createServer((socket) => socket.on('error', () => undefined)));
    await expect(brokersVia({ brokers, connectionTimeout: '50 ms' })).rejects.toThrow('no answer came in 50 ms');
  });

  test('the metadata request for brokers before 2.8 gives the same, without topic ids', async () => {
    const [{ name }, cluster] = [await createTopic(kafka, { partitions: 2 }), clusterWith({ brokers: kafka.brokers })];
    const { topics } = await cluster.sendToAny(metadata([name], false));
    expect(topics).toMatchObject([{ name, id: expect.any(String), leaders: { length: 2 } }]);
    expect((await cluster.sendToAny(metadata([name], false, 7))).topics).toEqual([{ ...topics[0], id: undefined }]);
  });

  test('a process that copies a topic prints nothing, and ends by itself', async () => {
    const [from, to, folder] = [await createTopic(kafka), await createTopic(kafka), tempFolder()];
    await from.produce(['{"id":1}']);
    const lib = new URL('../../../lib/', import.meta.url);
    writeFileSync(
      join(folder, 'copy.mjs'),
      `import { readStream } from '${lib}index.ts';
       import { kafkaSink, kafkaSource } from '${lib}connectors/kafka/index.ts';
       process.on('warning', (warning) => console.log(warning.name));
       const brokers = '${kafka.brokers}';
       await readStream(kafkaSource({ brokers, subscribe: '${from.name}', startingOffsets: 'earliest', schema: 'id INT' }))
         .writeStream({ name: 'q', checkpointLocation: ${JSON.stringify(join(folder, 'checkpoint'))} })
         .to(kafkaSink({ name: 'out', brokers, topic: '${to.name}' }))
         .start({ trigger: 'once' })
         .awaitTermination();`,
    );
    expect(await run(process.execPath, [join(folder, 'copy.mjs')])).toBe('');
    expect(await consumed(to, 1)).toMatchObject([{ value: '{"id":1}' }]);
  });
});
