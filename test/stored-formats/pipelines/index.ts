// The pipelines whose stores the fixtures hold. A fixture outlives the code that wrote it, so add to these freely, but
// do not change what one of them reads or computes.
import { dynamodb, folder } from './checkpoint-stores.ts';
import { files } from './files.ts';
import { kafkaPull, kafkaShards } from './kafka-pull.ts';
import { kafka } from './kafka-push.ts';
import { rate, socket } from './local-sources.ts';
import { mysql, mysqlGaps, mysqlTimes } from './mysql.ts';
import { clockWindows, countWindows, timers } from './states.ts';

export const PIPELINES = {
  files,
  kafka,
  'kafka-pull': kafkaPull,
  'kafka-shards': kafkaShards,
  mysql,
  'mysql-gaps': mysqlGaps,
  'mysql-times': mysqlTimes,
  rate,
  socket,
  folder,
  dynamodb,
  'count-windows': countWindows,
  'clock-windows': clockWindows,
  timers,
};

/** A pipeline's name starts with the server that it needs, if any. */
export function serviceOf(name: string) {
  return { kafka: 'kafka', mysql: 'mariadb', dynamodb: 'dynamodb' }[name.split('-')[0]];
}
