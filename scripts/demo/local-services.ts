import { constants } from 'node:os';
import { type Manifest, startServices } from '../../test/services/launcher.ts';
import { heading, step } from './output.ts';

const SERVICES = [
  { name: 's3', label: 'S3', program: 'fauxqs' },
  { name: 'dynamodb', label: 'DynamoDB', program: 'dynalite' },
  { name: 'mariadb', label: 'MySQL', program: 'MariaDB' },
  { name: 'kafka', label: 'Kafka', program: 'Apache Kafka 4' },
] as const;

const WITHOUT = {
  mariadb: 'the MySQL sink. To see it, install MariaDB: apt-get install mariadb-server, or brew install mariadb',
  kafka:
    'the pulled source and the Kafka sink. To see them, install Java 17 or later and Maven: ' +
    'apt-get install default-jre-headless maven, or brew install openjdk maven',
};

/** Runs a script's work on private services, stops them however it ends, and exits: with 0 if it returns true. */
export async function withLocalServices(work: (services: Manifest) => Promise<boolean>): Promise<never> {
  // Each server is stopped, and its folder removed, by an exit listener.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => process.exit(128 + constants.signals[signal]));
  }
  heading('Starting private services on 127.0.0.1');
  const { manifest, stop } = await startServices(SERVICES.map(({ name }) => name));
  for (const { name, label, program } of SERVICES) {
    if (manifest[name]) step(label, program);
    else step(label, `left out: ${manifest.missing[name]}`, 'yellow');
  }
  const succeeded = await work(manifest).finally(stop);
  for (const name of ['kafka', 'mariadb'] as const) if (!manifest[name]) console.log(`\nLeft out: ${WITHOUT[name]}`);
  process.exit(succeeded ? 0 : 1);
}
