import { Engine } from '../../lib/engine/engine.ts';
import { invoke } from '../../lib/lambda/invoke.ts';
import { PLAN } from '../../lib/plan/query.ts';
import { check } from './checker.ts';
import { Host } from './host.ts';
import { buildQuery } from './pipelines.ts';
import type { Plant } from './plants.ts';
import { checkpointClient, objectClient } from './stores.ts';
import { Trigger } from './trigger.ts';
import { World } from './world.ts';

const TIMEOUT_MS = 10_000;
const LOCAL_LEASE_MS = 3000;
/** Longer than any lease, lock, timer or call that the faults can have left behind. */
const CALM_MS = 70_000;
const MAX_CALM_INVOCATIONS = 12;

/** One seed: invocations under faults, then calm ones until there is nothing to do, then the checker. */
export async function simulate(seed: number, plant: Plant = {}) {
  const world = new World(seed, plant);
  const script = new Script(world);
  const stuck = await world.scheduler.run(script.play()).catch((error) => `stuck: ${error.message}`);
  const violations = stuck ? [stuck] : check(script.observations());
  return { seed, scenario: world.scenario, violations, counts: world.faults.counts, trace: world.scheduler.trace };
}

class Script {
  readonly #world: World;
  readonly #trigger: Trigger;
  readonly #workers = [];
  readonly #errors = [];
  #deploy = 0;

  constructor(world: World) {
    this.#world = world;
    this.#trigger = new Trigger(world);
  }

  async play(): Promise<void> {
    const { scenario, scheduler, input, hosts } = this.#world;
    try {
      await this.#storm();
      scheduler.note('the faults stop');
      await this.#converge();
      if (scenario.shape === 'windows') input.produceLast();
      for (const host of hosts) host.wake();
      await this.#converge();
    } finally {
      for (const host of hosts) host.kill();
      for (const { engine } of this.#workers) await engine.close();
    }
  }

  async #storm(): Promise<void> {
    const { scenario, scheduler, random, faults, input } = this.#world;
    faults.isActive = true;
    if (scenario.source === 'pull' && !scenario.isStateful && faults.strikes('fresh checkpoint', 0.3)) {
      await this.#runEarlierQuery();
    }
    for (let round = 0; round < scenario.rounds; round++) {
      if (round === 0 || random.chance(0.7)) input.produce(random.between(1, scenario.recordsPerRound));
      if (round > 0 && faults.strikes('redeploy', 0.4)) this.#deploy++;
      if (faults.down && random.chance(0.3)) faults.down = undefined;
      else if (!faults.down && faults.strikes('sink outage', 0.2)) faults.down = random.pick(this.#sinkNames());
      const ended = this.#invoke();
      const overlaps = faults.strikes('overlapping invocations', 0.3);
      await (overlaps ? scheduler.sleep(random.between(0, 200)) : ended);
      if (!overlaps) await scheduler.sleep(random.between(0, 2 * TIMEOUT_MS));
    }
    faults.isActive = false;
  }

  /** A query of the same name has written to the same sinks, and then its checkpoint was deleted. */
  async #runEarlierQuery(): Promise<void> {
    const { faults, input, items } = this.#world;
    faults.isActive = false;
    input.produce(2);
    await this.#converge();
    items.clear();
    input.starts = input.ends();
    faults.isActive = true;
  }

  async #converge(): Promise<void> {
    for (let left = MAX_CALM_INVOCATIONS; left > 0; left--) {
      await this.#world.scheduler.sleep(CALM_MS);
      const isTick = this.#world.scenario.source !== 'push' || this.#trigger.isCaughtUp;
      if ((await this.#invoke()) === 'idle' && isTick) return;
    }
    throw new Error(
      `It did not converge in ${MAX_CALM_INVOCATIONS} invocations. ${this.#errors.at(-1)?.message ?? ''}`,
    );
  }

  /** Resolves when the handler ends or Lambda stops waiting for it, whichever is first. */
  async #invoke(): Promise<string> {
    const { scenario, scheduler, random, faults } = this.#world;
    const worker = this.#freeWorker();
    const { host, engine } = worker;
    const isLocal = faults.isActive && random.chance(0.2);
    const delivery = scenario.source === 'push' && !(faults.isActive && random.chance(0.15)) && this.#trigger.poll();
    const tick = faults.isActive && scenario.shards > 1 ? { shard: random.between(0, scenario.shards - 1) } : {};
    host.startInvocation(isLocal ? LOCAL_LEASE_MS : TIMEOUT_MS);
    scheduler.note(`${host.name} starts ${delivery?.text ?? 'a tick'}${isLocal ? ', locally' : ''}`);

    const ended = new AbortController();
    const context = isLocal ? undefined : { getRemainingTimeInMillis: () => TIMEOUT_MS };
    worker.isBusy = true;
    const running = invoke(engine, delivery?.event ?? tick, { context, clock: host.clock }).then(
      ({ status }) => {
        if (delivery && !host.isDead) delivery.acknowledge();
        return status;
      },
      (error) => this.#noteError(error, host),
    );
    void running.then((status) => {
      scheduler.note(`${host.name} ends: ${status}`);
      worker.isBusy = false;
      ended.abort();
    });
    return Promise.race([running, scheduler.sleep(TIMEOUT_MS, ended.signal).then(() => 'timeout')]);
  }

  #noteError({ code, message, retryable }, host: Host): string {
    if (host.isDead) return 'dead';
    if (code === 'DEADLINE_EXCEEDED') this.#world.faults.count('deadline reached');
    this.#errors.push({ code, message, retryable });
    return `${code} ${message}`;
  }

  /** A warm process keeps its caches and producers, and whatever a timed-out invocation left running in it. */
  #freeWorker() {
    const world = this.#world;
    const { plant, random, scheduler, hosts } = world;
    const warm = this.#workers.filter(
      ({ host, isBusy, deploy }) => !host.isDead && !host.isPaused && !isBusy && deploy === this.#deploy,
    );
    if (warm.length > 0 && (!world.faults.isActive || random.chance(0.8))) return random.pick(warm);
    const host = new Host(`p${hosts.length}`, world);
    const wrapped = (wrap, store) => wrap?.(store) ?? store;
    const engine = new Engine(buildQuery(host, world, this.#deploy)[PLAN], {
      clock: host.clock,
      uniqueId: host.uniqueId,
      reveal: async (text) => String(text),
      warn: (message) => scheduler.note(`${host.name} warns: ${message}`),
      openCheckpoints: async () => wrapped(plant.checkpoints, checkpointClient(host, world)),
      openObjects: async (location) => wrapped(plant.objects, objectClient(host, world, location)),
    });
    hosts.push(host);
    this.#workers.push({ host, engine, deploy: this.#deploy, isBusy: false });
    return this.#workers.at(-1);
  }

  #sinkNames(): string[] {
    const { sinks, deadLetters } = this.#world.scenario;
    return deadLetters ? [...sinks, 'dead'] : sinks;
  }

  observations() {
    const world = this.#world;
    const { shape, sinks, deadLetters } = world.scenario;
    const contentOf = (kind: string, name: string) => {
      if (kind !== 'files') return { rows: (kind === 'mysql' ? world.database(name) : world.broker(name)).rows };
      const { history, objects } = world.bucket(name);
      return { files: history.map((file) => ({ ...file, isGone: !objects.has(file.key) })) };
    };
    return {
      shape,
      input: world.input.records,
      sinks: Object.fromEntries(sinks.map((kind) => [kind, contentOf(kind, kind)])),
      dead: deadLetters ? contentOf(deadLetters, 'dead') : { rows: [] },
      late: contentOf('mysql', 'late'),
      runs: world.runs,
      acknowledgements: this.#trigger.acknowledgements,
      errors: this.#errors,
    };
  }
}
