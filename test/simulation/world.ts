import { Broker } from './broker.ts';
import { Database } from './database.ts';
import { Faults } from './faults.ts';
import type { Host } from './host.ts';
import { Input } from './input.ts';
import type { Plant } from './plants.ts';
import { Random } from './random.ts';
import { drawScenario, type Scenario } from './scenario.ts';
import { Scheduler } from './scheduler.ts';
import { Bucket } from './stores.ts';

/** All that outlives a process in one run. */
export class World {
  readonly random: Random;
  readonly scenario: Scenario;
  readonly scheduler: Scheduler;
  readonly faults: Faults;
  readonly plant: Plant;
  readonly input: Input;
  readonly hosts: Host[] = [];
  readonly items = new Map();
  /** For each run of the pipeline's `map`, by its stamp: the ids that it gave. */
  readonly runs: Record<string, number[]> = {};
  readonly #servers = new Map();

  constructor(seed: number, plant: Plant) {
    this.random = new Random(seed);
    this.scenario = drawScenario(this.random);
    this.scheduler = new Scheduler(this.random);
    this.faults = new Faults(this.scenario, this.random, this.scheduler);
    this.plant = plant;
    this.input = new Input(this);
  }

  bucket = (name: string): Bucket => this.#server(name, Bucket);
  database = (name: string): Database => this.#server(name, Database);
  broker = (name: string): Broker => this.#server(name, Broker);

  #server(name: string, Server) {
    if (!this.#servers.has(name)) this.#servers.set(name, new Server(this));
    return this.#servers.get(name);
  }
}
