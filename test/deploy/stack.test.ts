import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { produce } from '../../scripts/demo/kafka.ts';
import { readLake, readSinks } from '../../scripts/demo/read-back.ts';
import { recordsOf } from '../../scripts/demo/records.ts';
import { invokeLocal, resultIn, SAMPLES } from '../../scripts/demo/samples.ts';
import { loadFlights, run, tempFolder, usePython, useService, useTool } from '../services/index.ts';
import { ROOT } from '../services/tools.ts';
import {
  bundleHere,
  cfnLint,
  copyOfProject,
  jobOn,
  nativeCodeIn,
  readJson,
  sandboxFor,
  writeFiles,
} from './helpers.ts';

const SLOW_MS = 600_000;
const CLUSTER = 'arn:aws:kafka:us-east-1:123456789012:cluster/flights/11111111-2222-3333-4444-555555555555-1';
const ON = { pull: 'on', push: 'on', brokers: 'b-1.example:9098', clusterArn: CLUSTER };
const ALL = {
  ...ON,
  mysqlSecret: 'db/url',
  subnetIds: 'subnet-0a1b2c3d,subnet-1a1b2c3d',
  securityGroupIds: 'sg-0a1b2c3d',
};
const TEMPLATE = '.serverless/cloudformation-template-update-stack.json';

const aws = { s3: useService('s3'), dynamodb: useService('dynamodb') };
useTool('unzip');

function serverless(command, params, cwd = copyOfProject()) {
  const flags = Object.entries(params).map(([name, value]) => `--param=${name}=${value}`);
  return run('serverless', [...command, ...flags], { cwd });
}

/** Every AWS endpoint but those of S3 and DynamoDB is a closed port, so packaging cannot be asking AWS anything. */
async function packaged(params) {
  const folder = copyOfProject();
  await serverless(['package'], params, folder);
  return { folder, resources: readJson(folder, TEMPLATE).Resources };
}

const propertiesOf = ({ resources }, type) =>
  Object.values(resources).flatMap(({ Type, Properties }) => (Type === type ? [Properties] : []));

const statementsOf = (role) =>
  role.Policies.flatMap(({ PolicyDocument }) => PolicyDocument.Statement).filter(({ Effect }) => Effect);

let plain = {};
let all = {};
beforeAll(async () => {
  [plain, all] = await Promise.all([packaged({}), packaged({ ...ALL, architecture: 'x86_64' })]);
}, SLOW_MS);

describe('the template', () => {
  describe('by cfn-lint', async () => {
    const python = await usePython('cfn-lint');
    test("has no finding, by default or with all switched on, and nor has the docs' for SAM", {
      timeout: SLOW_MS,
    }, async () => {
      const [, sam] = /```yaml\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/cdk-and-sam.md'), 'utf8'));
      const templates = [join(writeFiles(tempFolder(), { 'sam.yaml': sam }), 'sam.yaml')];
      expect(await cfnLint(python, ...templates, join(plain.folder, TEMPLATE), join(all.folder, TEMPLATE))).toBe('');
    });
  });

  test('has only the S3 pipeline by default, on a schedule and woken by its input', () => {
    expect(propertiesOf(plain, 'AWS::Lambda::Function')).toMatchObject([{ FunctionName: 'millrace-dev-files' }]);
    expect(propertiesOf(plain, 'AWS::Events::Rule')).toMatchObject([
      { ScheduleExpression: 'rate(1 minute)' },
      { EventPattern: { detail: { bucket: { name: [{ Ref: 'InputBucket' }] } } } },
    ]);
  });

  test('keeps its data private, encrypted, and past the removal of the stack', () => {
    const { CheckpointTable, StateBucket, LakeBucket, InputBucket } = all.resources;
    for (const kept of [CheckpointTable, StateBucket, LakeBucket, InputBucket]) {
      expect(kept).toMatchObject({ DeletionPolicy: 'Retain', UpdateReplacePolicy: 'Retain' });
    }
    expect(CheckpointTable.Properties.SSESpecification).toEqual({ SSEEnabled: true });
    for (const { Properties } of [StateBucket, LakeBucket, InputBucket]) {
      expect(Properties.BucketEncryption.ServerSideEncryptionConfiguration).toHaveLength(1);
      expect(Object.values(Properties.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
    }
  });

  test('lets no function write to a bucket that notifies', () => {
    const notifying = Object.keys(all.resources).filter(
      (id) => all.resources[id].Properties?.NotificationConfiguration,
    );
    expect(notifying).toEqual(['InputBucket']);
    const statements = propertiesOf(all, 'AWS::IAM::Role').flatMap(statementsOf);
    const onInput = statements.filter(({ Resource }) => JSON.stringify(Resource).includes('InputBucket'));
    expect(onInput.flatMap(({ Action }) => Action)).toEqual(['s3:ListBucket', 's3:GetObject']);
  });

  test('gives each function its own role, with no wildcard but for network interfaces', () => {
    const roles = propertiesOf(all, 'AWS::Lambda::Function').map(({ Role }) => JSON.stringify(Role));
    expect(new Set(roles).size).toBe(3);
    const statements = propertiesOf(all, 'AWS::IAM::Role').flatMap(statementsOf);
    const actionsOf = (chosen) => chosen.flatMap(({ Action }) => Action);
    expect(actionsOf(statements).filter((action) => action.includes('*'))).toEqual([]);
    const onAll = actionsOf(statements.filter(({ Resource }) => [Resource].flat().includes('*')));
    expect(new Set(onAll.map((action) => action.split(':')[0]))).toEqual(new Set(['ec2']));
  });

  test('puts only the Kafka functions in the VPC, and lets the trigger retry for ever', () => {
    const functions = propertiesOf(all, 'AWS::Lambda::Function');
    expect(functions.map(({ VpcConfig }) => VpcConfig?.SubnetIds['Fn::Split'][1])).toEqual([
      undefined,
      ALL.subnetIds,
      ALL.subnetIds,
    ]);
    expect(propertiesOf(all, 'AWS::Lambda::EventSourceMapping')).toMatchObject([{ EventSourceArn: CLUSTER }]);
    expect(JSON.stringify(all.resources)).not.toMatch(/OnFailure|DeadLetterConfig|\{\{resolve:/);
  });

  test('takes SCRAM, an SSM parameter and no VPC instead', { timeout: SLOW_MS }, async () => {
    const kafkaSecretArn = 'arn:aws:secretsmanager:us-east-1:123456789012:secret:AmazonMSK_flights-AbCdEf';
    const kafkaSecretKeyArn = 'arn:aws:kms:us-east-1:123456789012:key/1';
    const params = { ...ON, kafkaAuth: 'scram', kafkaSecretArn, kafkaSecretKeyArn, mysqlParameter: '/db.v1/url' };
    const { functions, resources } = JSON.parse(await serverless(['print', '--format=json'], params));
    expect(functions.flightsPush).toMatchObject({
      vpc: false,
      environment: { KAFKA_SECRET: kafkaSecretArn, MYSQL_URL_SECRET: 'ssm:/db.v1/url' },
    });
    const { FlightsPullRole, FlightsPushRole, FlightsPushTrigger } = resources.Resources;
    expect(FlightsPushTrigger.Properties.SourceAccessConfigurations).toMatchObject([{ URI: kafkaSecretArn }]);
    const pushActions = statementsOf(FlightsPushRole.Properties).flatMap(({ Action }) => Action);
    expect(pushActions).toContain('kafka:ListScramSecrets');
    const services = statementsOf(FlightsPullRole.Properties).flatMap(({ Action }) => Action);
    expect(services.filter((action) => !/^(s3|dynamodb|logs):/.test(action))).toEqual([
      'secretsmanager:GetSecretValue',
      'kms:Decrypt',
      'ssm:GetParameter',
    ]);
  });

  test('is refused when a function is switched on without its parameters', { timeout: SLOW_MS }, async () => {
    const { status, stdout } = spawnSync('serverless', ['package', '--param=pull=on'], { cwd: copyOfProject() });
    expect([status, String(stdout)]).toEqual([1, expect.stringMatching(/KAFKA_BROKERS.*Value not found at "param"/)]);
  });
});

describe('the zips', () => {
  test("hold DuckDB for their function's architecture and no other, in under 40 MB", async () => {
    for (const stack of [plain, all]) {
      for (const { Code, Architectures } of propertiesOf(stack, 'AWS::Lambda::Function')) {
        const zip = join(stack.folder, '.build', Code.S3Key.split('/').at(-1));
        const [architecture] = Architectures;
        expect(architecture).toBe(stack === plain ? 'arm64' : 'x86_64');
        expect(await nativeCodeIn(zip)).toEqual(['duckdb.node', 'libduckdb.so'].map((name) => [name, architecture]));
        expect(statSync(zip).size).toBeLessThan(40e6);
      }
    }
  });

  describe.runIf(process.platform === 'linux' && process.arch === 'x64')('unpacked alone', () => {
    test('turn flights into Parquet at a sample event, and set a bad record aside', async () => {
      const folder = tempFolder();
      await run('unzip', ['-q', join(all.folder, '.build/files.zip'), '-d', folder]);
      const job = await jobOn(aws, 'pull');
      await job.input.put('flights/all.json', JSON.stringify(await loadFlights()));
      await job.input.put('flights/bad.json', '{"delay":"soon"}\n');
      const { batches } = await sandboxFor(folder, job.env).invoke(readJson(ROOT, 'events/s3.json'));
      expect(batches).toMatchObject([{ deadLetters: 1 }]);
      expect(await readLake(job.lake, 'files/flights/')).toEqual({ rows: 20_000, delay: 154_078 });
    });
  });
});

describe('with Kafka and MySQL', () => {
  const services = { ...aws, kafka: useService('kafka'), mariadb: useService('mariadb') };

  test('serverless invoke local handles each sample event', { timeout: SLOW_MS }, async () => {
    const events = readdirSync(join(ROOT, 'events')).map((name) => `events/${name}`);
    expect(SAMPLES.map(({ event }) => event).sort()).toEqual(events.sort());
    const job = await jobOn(services, 'push');
    for (const sample of SAMPLES)
      expect(resultIn(await invokeLocal(sample, job, plain.folder)).status).toBe('committed');
    // The two Kafka events hold the first ten flights, of which three are late. The topic also has the pulled ones.
    const [lake, db] = await readSinks(job);
    for (const sink of [lake, db]) expect(sink).toMatchObject({ rows: 10, delay: 119 });
    expect((await readLake(job.lake, 'files/flights/')).rows).toBe(200);
    expect((await readLake(job.lake, 'flights-pull/')).rows).toBe(100);
  });

  /** Runs a function of the full stack under its deployed name, and returns the lines of its log. */
  async function logOf(name, entry) {
    const job = await jobOn(services, 'pull');
    const flights = (await loadFlights()).slice(0, 10);
    await job.input.put('flights/a.json', JSON.stringify(flights));
    await produce(job.kafka, job.topic, recordsOf(flights));
    const deployed = propertiesOf(all, 'AWS::Lambda::Function').find(({ FunctionName }) => FunctionName.endsWith(name));
    const isPush = name === 'flightsPush';
    const env = { ...job.env, PIPELINE: deployed.Environment.Variables.PIPELINE, ...(isPush && { TOPIC: 'flights' }) };
    const sandbox = sandboxFor(await bundleHere(join(ROOT, 'functions', entry)), env);
    await sandbox.invoke(isPush ? readJson(ROOT, 'events/msk.json') : {});
    await expect.poll(() => sandbox.log).toContain('UpToDate');
    await sandbox.kill();
    return sandbox.log.trim().split('\n').map(JSON.parse);
  }

  test('the logs are well-formed, and hold each metric that an alarm or a chart names', {
    timeout: SLOW_MS,
  }, async () => {
    const lines = [
      ...(await logOf('files', 'files/pipeline.yaml')),
      ...(await logOf('flightsPull', 'flights-pull/handler.ts')),
      ...(await logOf('flightsPush', 'flights-push/handler.ts')),
    ];
    expect(lines.find(({ query }) => query === 'millrace-dev-flightsPull')).toMatchObject({
      ...{ level: 'INFO', message: 'batch committed', batchId: 0, attempts: 1, inputRows: 10, deadLetters: 0, lag: 0 },
      sinks: expect.arrayContaining([{ name: 'alerts', rows: 3, durationMs: expect.any(Number) }]),
    });
    const nameOf = (namespace, metric, dimensions) => [namespace, metric, ...dimensions.sort()].join(' ');
    const emitted = lines.flatMap((line) =>
      (line._aws?.CloudWatchMetrics ?? []).flatMap(({ Namespace, Dimensions, Metrics }) =>
        Metrics.flatMap(({ Name }) => {
          expect([line._aws.Timestamp, line[Name]].filter(Number.isFinite)).toHaveLength(2);
          return Dimensions.map((keys) =>
            nameOf(
              Namespace,
              Name,
              keys.map((key) => `${key}=${line[key]}`),
            ),
          );
        }),
      ),
    );

    const alarms = propertiesOf(all, 'AWS::CloudWatch::Alarm');
    const watched = alarms.map(
      (alarm) => alarm.Metrics?.find(({ MetricStat }) => MetricStat).MetricStat.Metric ?? alarm,
    );
    const ours = watched.filter(({ Namespace }) => Namespace !== 'AWS/Lambda');
    expect([alarms.length, ours.length]).toEqual([9, 5]);
    for (const { Namespace, MetricName, Dimensions } of ours) {
      expect(emitted).toContain(
        nameOf(
          Namespace,
          MetricName,
          Dimensions.map(({ Name, Value }) => `${Name}=${Value}`),
        ),
      );
    }

    const { widgets } = JSON.parse(all.resources.Dashboard.Properties.DashboardBody['Fn::Sub']);
    const charted = widgets.flatMap(({ properties }) => properties.metrics).filter(([first]) => first === 'Millrace');
    expect(new Set(charted.map((line) => line.at(-1))).size).toBe(3);
    for (const [namespace, metric, one, its, other, theirs] of charted) {
      expect(emitted).toContain(nameOf(namespace, metric, [`${one}=${its}`, `${other}=${theirs}`]));
    }
    expect(emitted).toContain('Millrace SinkMs Pipeline=millrace-dev-flightsPull Sink=db service=millrace');
  });
});
