const entry = (files, pattern) => files[Object.keys(files).findLast((key) => pattern.test(key))];
export const stateFile = (pattern) => (fixture) => entry(fixture.buckets['s3://state'], pattern).json;
export const lane = (fixture) => entry(fixture.items, /^lane:/);
const sealedLetters = (receiptOf) => (fixture) => fixture.buckets['s3://state'][receiptOf(fixture.server)].json;

/**
 * For each format: the name that it is declared with, a moment at which the next invocation must read it, where it is,
 * and which field is its version.
 */
export const FORMATS = {
  files: [
    ['lane checkpoint', 'committed', lane],
    ['state', 'committed', (fixture) => lane(fixture).state.value],
    ['file source offset', 'committed', (fixture) => lane(fixture).offset],
    ['list of files read', 'committed', (fixture) => fixture.buckets['s3://state'][lane(fixture).offset.seen[0]].json],
    ['list of planned files', 'planned', stateFile(/planned-files$/)],
    ['batch outcome', 'half-written', stateFile(/\/state$/)],
    [
      'list of dead letters',
      'half-written',
      (fixture) => stateFile(RegExp(stateFile(/\/state$/)(fixture).letters))(fixture),
    ],
    ["file sink's head", 'half-written', (fixture) => entry(fixture.buckets['s3://lake'], /_head$/).json],
  ],
  kafka: [
    ['Kafka offset', 'committed', (fixture) => lane(fixture).offset['in-0']],
    ['Kafka batch', 'planned', (fixture) => lane(fixture).pending.range.detail],
    ['file of pushed records', 'planned', stateFile(/records\.json$/)],
    ['Kafka sink marker', 'planned', ({ server }) => server.marker.metadata],
    ['list of dead letters', 'half-written', sealedLetters((server) => server.marker.metadata.receipt)],
  ],
  mysql: [
    ['MySQL offset', 'committed', (fixture) => lane(fixture).offset],
    ['plan of a MySQL batch', 'planned', (fixture) => lane(fixture).pending.range.detail],
    ['batch of MySQL rows', 'planned', stateFile(/rows\.json$/)],
    ['ledger', 'planned', ({ server }) => server.millrace_ledger.rows[0], 'format_version'],
    ['list of dead letters', 'half-written', sealedLetters((server) => server.millrace_ledger.rows[0].receipt)],
  ],
  'kafka-pull': [['Kafka batch', 'planned', (fixture) => lane(fixture).pending.range.detail]],
  'mysql-gaps': [['MySQL watch list', 'committed', stateFile(/watched\.json$/)]],
  rate: [['rate source offset', 'committed', (fixture) => lane(fixture).offset]],
  socket: [
    ['socket source offset', 'committed', (fixture) => lane(fixture).offset],
    ['batch of socket lines', 'planned', stateFile(/lines$/)],
  ],
  timers: [['memory source offset', 'committed', (fixture) => lane(fixture).offset]],
  folder: [['checkpoint item', 'half-written', ({ server }) => entry(server, /lane_main.*\.data-/).json]],
  dynamodb: [
    ['checkpoint item', 'half-written', ({ server }) => server.find(({ item }) => item.S === 'lane:main').v, 'N'],
  ],
};
