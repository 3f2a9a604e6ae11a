// Compares what the sinks hold with what the producers wrote. It imports nothing, and knows nothing of batches,
// checkpoints or leases. Record N carries the number 2^N, so a sum names the records that went into it.

/** Stages that all sinks come after. `flatMap` is a branch's own step, or the one after a deduplication. */
const SHARED_STAGES = ['decode', 'map'];

const BY_SHAPE = {
  rows: checkRows,
  branches: checkRows,
  distinct: checkDistinct,
  sums: checkRunningTotals,
  table: checkRunningTotals,
  windows: checkFinalTotals,
  timers: checkFinalTotals,
};

/** Returns what is wrong. Each line starts with the kind of violation and a colon. */
export function check({ shape, input, sinks, dead, late, runs, acknowledgements, errors }): string[] {
  const letters = rowsOf(dead).map((letter) => ({ ...letter, id: JSON.parse(letter.raw).id }));
  const isDead = (id) => letters.some((letter) => letter.id === id && SHARED_STAGES.includes(letter.stage));
  const held = Object.entries(sinks).map(([name, content]) => ({ name, rows: rowsOf(content) }));
  const survivors = input.filter(({ id, name }) => !isDead(id) && name !== 'last');
  const facts = { shape, input, survivors, letters, late: rowsOf(late), runs, acknowledgements };
  return [
    ...held.flatMap(({ name, rows }) => [...BY_SHAPE[shape](rows, name, facts)].map((line) => `${line} (${name})`)),
    ...checkLetters(held, facts),
    ...checkAgreement(held, facts),
    ...errors.filter(({ retryable }) => !retryable).map(({ code, message }) => `false alarm: ${code} ${message}`),
  ];
}

/** Files count as a reader that never stops listing would see them: one that was replaced gave its rows too. */
function rowsOf({ rows, files }) {
  if (rows) return rows.map(({ row, step }) => ({ ...row, step }));
  const visible = files.filter(({ key, isGone }) => !isGone && !/(^|\/)[_.]/.test(key));
  return visible.flatMap(({ bytes, step }) =>
    String(bytes)
      .split('\n')
      .filter(Boolean)
      .map((line) => ({ ...JSON.parse(line), step })),
  );
}

function* checkRows(rows, sink, { input, letters, runs, acknowledgements }) {
  const lettersFor = (id, stages) => letters.filter((letter) => letter.id === id && stages.includes(letter.stage));
  const barring = [...SHARED_STAGES, `sink ${sink}`];
  for (const record of input) {
    const { id } = record;
    const found = rows.filter((row) => row.id === id);
    const traces = [...found, ...lettersFor(id, [...barring, 'flatMap'])];
    if (traces.length === 0) yield `lost: record ${id} is neither a row nor a dead letter`;
    if (found.length > 1) yield `duplicated: record ${id} is there ${found.length} times`;
    if (found.length > 0 && lettersFor(id, barring).length > 0) yield `contradicted: record ${id} is a dead letter too`;
    yield* checkValues(found, record);
    const acknowledged = acknowledgements.find(({ ids }) => ids.includes(id));
    if (acknowledged && traces.length > 0 && traces.every(({ step }) => step > acknowledged.step)) {
      yield `acknowledged early: record ${id} was written after its event succeeded`;
    }
  }
  for (const row of rows) {
    if (!input[row.id]) yield `invented: there is no record ${row.id}`;
    const other = rows.find(({ id, stamp }) => stamp !== row.stamp && runs[row.stamp].includes(id));
    if (other) yield `mixed: records ${row.id} and ${other.id} were one batch, and come from two attempts`;
  }
}

function* checkValues(rows, { id, name, eventMs }) {
  for (const row of rows) {
    const isSame = row.name === name && Number(row.bit) === 2 ** id && new Date(row.happened).getTime() === eventMs;
    if (!isSame) yield `changed: record ${id} has other values`;
  }
}

function* checkDistinct(rows, _sink, { input, survivors, letters }) {
  const failedAfter = letters.filter(({ stage }) => stage === 'flatMap');
  for (const name of new Set(input.map((record) => record.name))) {
    const candidates = survivors.filter((record) => record.name === name);
    const passed = [...rows, ...failedAfter].filter(({ id }) => input[id].name === name).map(({ id }) => input[id]);
    if (passed.length > 1) yield `duplicated: ${name} passed ${passed.length} times`;
    if (passed.length === 0 && candidates.length > 0) yield `lost: ${name} never passed`;
    for (const { id, partition } of passed) {
      const first = candidates.find((record) => record.partition === partition);
      if (!candidates.includes(input[id])) yield `contradicted: record ${id} is a dead letter too`;
      else if (first.id !== id) yield `lost: record ${first.id} came before ${id}`;
    }
  }
  for (const row of rows) yield* checkValues([row], input[row.id]);
}

/** Each row of a key must hold more than the one before, and the last must hold all. */
function* checkRunningTotals(rows, _sink, { input, survivors }) {
  for (const name of new Set(input.map((record) => record.name))) {
    let before = [];
    for (const row of rows.filter((row) => row.name === name)) {
      const ids = idsIn(row);
      yield* checkCount(row);
      if (String(ids) === String(before)) yield `duplicated: the total of ${name} over records ${ids}`;
      if (before.some((id) => !ids.includes(id))) yield `lost: ${name} went from records ${before} to ${ids}`;
      before = ids;
    }
    const expected = survivors.filter((record) => record.name === name);
    yield* checkEachOnce(before, expected);
  }
}

/** Every record is in one total, or is late. */
function* checkFinalTotals(rows, _sink, { shape, input, survivors, late }) {
  const startOf = (row) => new Date(row.window_start).getTime();
  for (const [at, row] of rows.entries()) {
    yield* checkCount(row);
    const belongs = ({ name, eventMs }) =>
      shape === 'timers' ? name === row.name : eventMs >= startOf(row) && eventMs < new Date(row.window_end).getTime();
    if (!idsIn(row).every((id) => input[id] && belongs(input[id]))) yield `changed: records ${idsIn(row)} are no group`;
    if (rows.slice(0, at).some((other) => startOf(other) === startOf(row))) yield 'duplicated: a window closed twice';
  }
  yield* checkEachOnce([...rows.flatMap(idsIn), ...late.map(({ id }) => id)], survivors);
}

function idsIn({ bits }): number[] {
  return [...BigInt(bits).toString(2)].reverse().flatMap((digit, id) => (digit === '1' ? [id] : []));
}

function* checkCount(row) {
  if (Number(row.n) !== idsIn(row).length) yield `duplicated: a count of ${row.n} for the records ${idsIn(row)}`;
}

function* checkEachOnce(ids: number[], expected) {
  for (const { id } of expected) if (!ids.includes(id)) yield `lost: record ${id} is in no total`;
  for (const [at, id] of ids.entries()) {
    if (ids.indexOf(id) < at) yield `duplicated: record ${id} counts twice`;
    if (!expected.some((record) => record.id === id)) yield `contradicted: record ${id} counts, and should not`;
  }
}

function* checkLetters(held, { shape, input, letters }) {
  for (const [at, { id, stage }] of letters.entries()) {
    const isRepeat = (other) =>
      other.id === id && (other.stage === stage || [stage, other.stage].some((name) => SHARED_STAGES.includes(name)));
    if (letters.slice(0, at).some(isRepeat)) yield `duplicated: record ${id} has two dead letters`;
    if ((stage === 'decode') !== !!input[id].isMalformed) yield `contradicted: record ${id} failed in ${stage}`;
    const isEverywhere = shape === 'branches' && held.every(({ rows }) => rows.some((row) => row.id === id));
    if (isEverywhere) yield `contradicted: record ${id} is a dead letter, and in every sink`;
  }
}

/** Output that agrees with one state is the same in all sinks. */
function* checkAgreement([first, ...others], { shape }) {
  if (shape === 'rows' || shape === 'branches') return;
  const textOf = ({ rows }) => String(rows.map((row) => `${row.stamp ?? row.n}:${row.id ?? row.bits}`).sort());
  for (const other of others) {
    if (textOf(other) !== textOf(first))
      yield `mixed: ${first.name} has ${textOf(first)}, and ${other.name} ${textOf(other)}`;
  }
}
