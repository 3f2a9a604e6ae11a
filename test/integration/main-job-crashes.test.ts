import { expect, test } from 'vitest';
import { systemClock } from '../../lib/core/clock.ts';
import { jobOn } from '../deploy/helpers.ts';
import { eventFor, expectEachFlightOnce, FLIGHTS, functionFor, TIMEOUT_MS, useMainJob } from './main-job-helpers.ts';

const { services, python } = await useMainJob();
const FLIGHTS_PER_BATCH = 300;

/** Passes each call that changes a store or a sink through `around(step, call)`. */
function instrumented({ plan, runtime }, around) {
  const wrap = (target, methods) =>
    new Proxy(target, {
      get(_, name) {
        if (typeof target[name] !== 'function') return target[name];
        return (...args) => (Object.hasOwn(methods, name) ? methods[name](...args) : target[name](...args));
      },
    });
  const objects = (store) => {
    const place = store.location.includes('/flights-') ? 'lake' : 'state';
    const calls = ['put', 'putIf', 'copy', 'delete'];
    return wrap(
      store,
      Object.fromEntries(
        calls.map((name) => [name, (...args) => around(`${place} ${name}`, () => store[name](...args))]),
      ),
    );
  };
  const checkpoints = (store) => {
    const stepOf = ({ key, value }) => (key === 'query' ? 'create' : value.includes('"pending"') ? 'plan' : 'commit');
    return wrap(store, { putIf: (query, item, was) => around(stepOf(item), () => store.putIf(query, item, was)) });
  };
  const sinks = new Map();
  const sinkFor = (sink) => {
    // A sink seals a batch between sending its rows and committing them.
    const addBatch = (id, batch, context) => {
      const seal = (refused) => around(`${sink.name} seal`, () => context.seal(refused));
      return around(`${sink.name} write`, () => sink.addBatch(id, batch, { ...context, seal }));
    };
    if (!sinks.has(sink)) sinks.set(sink, wrap(sink, { addBatch }));
    return sinks.get(sink);
  };
  const liveFor = (live) =>
    wrap(live, { writeTo: (sink) => live.writeTo(sinkFor(sink)), derive: (step) => liveFor(live.derive(step)) });
  return {
    plan: { ...plan, foreachBatch: (live, id) => plan.foreachBatch(liveFor(live), id) },
    runtime: {
      ...runtime,
      openObjects: async (location) => objects(await runtime.openObjects(location)),
      openCheckpoints: async (location) => checkpoints(await runtime.openCheckpoints(location)),
    },
  };
}

/** From its crash on, a process changes nothing: it does not even free its lane. */
function crash(crashStep, moment) {
  const state = { hasCrashed: false };
  const check = (step, now) => {
    state.hasCrashed ||= step === crashStep && now === moment;
    if (state.hasCrashed) throw new Error(`crashed ${moment} ${crashStep}`);
  };
  const around = async (step, call) => {
    check(step, 'before');
    const result = await call();
    check(step, 'after');
    return result;
  };
  return { state, alter: (parts) => instrumented(parts, around) };
}

test.for(['pull', 'push'])(
  'by %s, a crash before or after any durable call loses and repeats nothing',
  { timeout: 600_000 },
  async (delivery) => {
    const job = await jobOn(services, delivery);
    let skewMs = 0;
    const clock = { ...systemClock, nowMs: () => systemClock.nowMs() + skewMs };
    const steps = new Set();
    const note = (step, call) => steps.add(step) && call();
    const survivor = functionFor(job, { clock, alter: (parts) => instrumented(parts, note) });
    let sent = 0;

    async function crashAndRecover(step, moment) {
      const [from, to] = [sent, sent + FLIGHTS_PER_BATCH];
      const event = await eventFor(job, from, to);
      const { state, alter } = crash(step, moment);
      const doomed = functionFor(job, { clock, alter });
      // A crash in the clean-up after a commit fails no invocation.
      await doomed.invoke(event).catch((error) => expect(error.message).toContain('crashed'));
      await doomed.close();
      expect(state.hasCrashed, `${moment} ${step}`).toBe(true);
      skewMs += TIMEOUT_MS;
      // A trigger comes back with other boundaries: first fewer records, then those that are left.
      if (delivery === 'push') await survivor.invoke(await eventFor(job, from, to - 101));
      await survivor.invoke(event);
      sent = to;
    }

    // Only the first batch creates the checkpoint. Its recovery shows which other steps there are.
    await crashAndRecover('create', delivery === 'pull' ? 'before' : 'after');
    steps.delete('create');
    expect([...steps]).toEqual(
      expect.arrayContaining(['plan', 'lake put', 'lake putIf', 'lake copy', 'db seal', 'alerts write', 'commit']),
    );
    for (const step of [...steps]) for (const moment of ['before', 'after']) await crashAndRecover(step, moment);
    await survivor.invoke(await eventFor(job, sent, FLIGHTS.length));
    await expectEachFlightOnce(job, python);
  },
);
