import { Call, type Work } from '../core/call.js';
import { ResilienceError } from '../core/errors.js';
import { isRefusal } from '../core/failure/causes.js';
import { MemoryStore } from '../core/store/memory/memory-store.js';
import { seededRandom } from '../core/util/random.js';
import { show } from '../core/util/show.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { circuitStateOf } from '../pipeline/run/circuits.js';
import type { Engine } from '../pipeline/run/engine.js';
import { ANSWER, Dependency, StatusError } from './dependency.js';
import { newRegistry, resolveIn } from './replicas.js';
import type { SimulationRun } from './results.js';
import { type Conditions, conditionsOf, type ScenarioSettings } from './scenario.js';
import { checkGrowth } from './size.js';
import { type Fate, type Reading, Tally } from './tally.js';
import { VirtualClock } from './virtual-clock.js';

const OPTIONS = { operationKey: 'simulation' };

/** One pipeline, on each replica, through one scenario. */
export class Run {
  private readonly clock = new VirtualClock(() => this.check());
  private readonly phases: readonly Conditions[];
  private readonly dependency: Dependency;
  private readonly engines: readonly Engine[];
  private readonly tally: Tally;
  /** Apart from the other draws, so that every pipeline gets the same calls at the same times. */
  private readonly arrivals: () => number;
  private inFlight = 0;
  /** An error from the user's own code, which would pass for the dependency's. */
  private strayError: { readonly error: unknown } | undefined = undefined;

  constructor(
    declared: readonly DeclaredPipeline[],
    private readonly name: string,
    private readonly scenario: ScenarioSettings,
    seed: number | string,
  ) {
    const { clock } = this;
    this.phases = conditionsOf(scenario);
    this.tally = new Tally(this.phases, scenario.patience);
    this.arrivals = seededRandom(`arrivals ${seed}`);
    const first = this.phases[0] as Conditions;
    this.dependency = new Dependency(scenario, first, clock, seededRandom(`dependency ${seed}`));
    const [store, random] = [new MemoryStore(), seededRandom(`pipelines ${seed}`)];
    this.engines = Array.from({ length: scenario.replicas }, () => {
      const registry = newRegistry({ clock, random }, store);
      registry.commit(resolveIn(registry, declared));
      return registry.handle(name).engine;
    });
  }

  /** @param onSecond Told after each simulated second how many calls it was expected to have. */
  async run(onSecond: (calls: number) => void): Promise<SimulationRun> {
    const { clock, engines, scenario } = this;
    try {
      for (const { services } of engines) await services.store?.start();
      for (const phase of this.phases) await this.runPhase(phase, onSecond);
      // The last calls get their time.
      await clock.runUntil(clock.now() + scenario.patience, () => this.inFlight === 0);
    } finally {
      for (const { services } of engines) services.lifetime.close();
    }
    return { pipeline: this.name, scenario: scenario.name, ...this.tally.sumUp() };
  }

  private async runPhase(phase: Conditions, onSecond: (calls: number) => void): Promise<void> {
    this.dependency.change(phase);
    this.scheduleArrival(phase);
    for (let second = phase.start / 1000; second < phase.end / 1000; second++) {
      await this.clock.runUntil((second + 1) * 1000);
      this.tally.note(second, this.read());
      onSecond(phase.rate);
    }
  }

  /** Poisson arrivals have no memory, so each phase can start its own. */
  private scheduleArrival(phase: Conditions): void {
    const wait = (-Math.log(1 - this.arrivals()) * 1000) / phase.rate;
    if (!(this.clock.now() + wait < phase.end)) return;
    this.clock.schedule(() => {
      this.scheduleArrival(phase);
      this.call();
    }, wait);
  }

  private call(): void {
    const { clock, engines } = this;
    const engine = engines[Math.floor(this.arrivals() * engines.length)] as Engine;
    const startedAt = clock.now();
    const end = this.tally.begin(startedAt);
    const work: Work = (context) => {
      this.tally.addAttempt(startedAt);
      return this.dependency.call(context);
    };
    const ended = (fate: Fate): void => {
      this.inFlight--;
      end(fate, clock.now());
    };
    this.inFlight++;
    engine.run(new Call(work, OPTIONS)).then(
      (result) => ended(result === ANSWER ? 'succeeded' : 'covered'),
      (error: unknown) => {
        const isExpected = error instanceof ResilienceError || error instanceof StatusError;
        if (!isExpected && !this.hasCustomStrategy) this.strayError ??= { error };
        ended(isRefusal(error) ? 'refused' : 'failed');
      },
    );
  }

  /** Such a strategy may refuse or fail calls with errors of its own. */
  private get hasCustomStrategy(): boolean {
    return this.engines[0]?.strategies.some(({ type }) => !type) ?? false;
  }

  private check(): void {
    const { strayError, name, clock } = this;
    if (strayError) {
      const message = `A function in pipeline ${show(name)} threw ${show(strayError.error)}; simulated calls have no arguments or properties`;
      throw new Error(message, { cause: strayError.error });
    }
    checkGrowth(name, this.scenario.name, {
      attempts: this.dependency.attempts,
      atOnce: this.inFlight,
      timers: clock.fired,
      timersAtThisTime: clock.firedAtThisTime,
    });
  }

  private read(): Reading {
    const { dependency, engines } = this;
    const bulkheads = engines.flatMap(
      (it) => it.strategies.find(({ traits }) => traits.concurrencyLimit) ?? [],
    );
    const limits = bulkheads.map(({ instance }) => instance.usage?.limit ?? 0);
    const total = limits.reduce((sum, limit) => sum + limit, 0);
    const [first] = bulkheads;
    return {
      backlog: dependency.backlog,
      ...(first && {
        limit: first.traits.sharedBy
          ? Math.min(total, first.traits.concurrencyLimit ?? total)
          : total,
      }),
      openCircuits: engines.filter((it) => (circuitStateOf(it) ?? 'closed') !== 'closed').length,
    };
  }
}
