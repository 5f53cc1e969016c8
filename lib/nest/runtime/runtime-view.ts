import { hostname } from 'node:os';
import type { Logger } from '@nestjs/common';
import type { AttemptHook, Refusal } from '../../core/events/event-hub.js';
import type { ResilienceEvent, ResilienceListener, Severity } from '../../core/events/events.js';
import { Host } from '../../core/host.js';
import type { StrategyInstance } from '../../core/strategy.js';
import type { Clock } from '../../core/time/clock.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import {
  circuitStateOf,
  effectOf,
  worstEffectOf,
  controlledBreakers,
  isCutOff,
} from '../../pipeline/run/circuits.js';
import type { Engine, RunningStrategy } from '../../pipeline/run/engine.js';
import { chaosReachOf } from '../control/chaos-reach.js';
import type {
  AppView,
  DescribeRequest,
  PipelineView,
  StateView,
  StrategyView,
} from '../inspect.js';
import type { Act, EndedCall } from '../tally/call-tally.js';
import type { Runtime } from './runtime.js';
import { pipelinesUsedBy } from '../tally/used-pipelines.js';

/** Answers adapters' questions from the runtime's present state. */
export class RuntimeView implements AppView {
  readonly replica = `${hostname()}:${process.pid}`;

  constructor(private readonly runtime: Runtime) {}

  get clock(): Clock {
    return this.runtime.services.clock;
  }

  get logger(): Logger {
    return this.runtime.logger;
  }

  get draining(): boolean {
    return this.runtime.services.lifetime.draining;
  }

  get closing(): boolean {
    return this.runtime.services.lifetime.closed;
  }

  get chaos(): AppView['chaos'] {
    const { allowed, stopped } = this.runtime.chaos;
    return !allowed ? 'off' : stopped ? 'stopped' : 'on';
  }

  get store(): AppView['store'] {
    return this.runtime.services.store;
  }

  get callsInFlight(): AppView['callsInFlight'] {
    return this.runtime.tally.inFlight;
  }

  get tallies(): AppView['tallies'] {
    return this.runtime.tally.pipelines;
  }

  get failedReload(): AppView['failedReload'] {
    return [...this.runtime.failedReloads.values()].sort((a, b) => a.since - b.since).at(-1);
  }

  get localControls(): AppView['localControls'] {
    const all = this.runtime.fleet?.localControls ?? [];
    return {
      isolated: all.filter(({ kind }) => kind === 'isolate').map(({ name }) => name),
      chaosStopped: all.some(({ kind }) => kind === 'stop'),
    };
  }

  pipelinesOf(event: Act): string[] {
    return this.runtime.tally.pipelinesOf(event);
  }

  pipelines(): PipelineView[] {
    return this.runtime.registry.listed.map((resolved) => this.pipelineView(resolved));
  }

  find(name: string): PipelineView | undefined {
    const resolved = this.runtime.registry.find(name);
    return resolved && !resolved.declared.hidden ? this.pipelineView(resolved) : undefined;
  }

  get(name: string): PipelineView {
    const pipeline = this.find(name);
    if (!pipeline) throw this.runtime.registry.unknown(name);
    return pipeline;
  }

  strategies(): StrategyView[] {
    const all = this.runtime.registry.all.flatMap(({ engine }) => engine.strategies);
    return [...new Set(all)].map((strategy) => this.strategyView(strategy));
  }

  onCall(listener: (call: EndedCall) => void): void {
    this.runtime.tally.onCall(listener);
  }

  onEvent(listener: ResilienceListener): void {
    this.runtime.services.events.subscribe(listener);
    this.runtime.watch.start();
  }

  onRefusal(listener: (refusal: Refusal) => void): void {
    const { events } = this.runtime.services;
    events.refusalCounters.add((refusal) => {
      try {
        listener(refusal);
      } catch (error) {
        events.listenerFailed(error);
      }
    });
  }

  muteLog(): void {
    this.runtime.log.mute();
  }

  intercept(hook: AttemptHook | undefined): void {
    this.runtime.services.events.interceptor = hook;
  }

  aroundAttempts(hook: AttemptHook): void {
    this.runtime.services.events.attemptHook = hook;
  }

  onDrain(work: () => Promise<void>): void {
    const { lifetime } = this.runtime.services;
    lifetime.onDrain(() => void lifetime.hold(work));
  }

  onShutdown(listener: () => void): void {
    this.runtime.services.lifetime.onShutdown(listener);
  }

  describeRequests(describe: DescribeRequest): void {
    if (this.runtime.requests) this.runtime.requests.describe = describe;
  }

  readonly emit: AppView['emit'] = (name, severity, operationKey, data) => {
    const host = new Host(this.runtime.services, undefined);
    host.emit(name, severity, undefined, { ...data, operationKey });
  };

  onClosing(listener: () => void): void {
    this.runtime.services.lifetime.onClose(listener);
  }

  severityOf(event: ResilienceEvent): Severity | 'None' {
    return this.runtime.log.severityOf(event);
  }

  report(what: string, error: unknown): void {
    this.runtime.log.report(what, error);
  }

  private pipelineView({ declared, engine }: ResolvedPipeline): PipelineView {
    const { name } = declared;
    const { watch, experiments } = this.runtime;
    return {
      name,
      takesChaos: !declared.borrowed?.has('chaos'),
      chaosResult: experiments.results.get(name),
      get traffic() {
        return watch.trafficOf(name);
      },
      get isDenied() {
        return watch.isDenied(name);
      },
      hasChaosSet: Boolean(this.runtime.sources.chaos.get(name)),
      get circuitState() {
        return worstEffectOf(engine);
      },
      get isCutOff() {
        return isCutOff(engine);
      },
      strategies: () => engine.strategies.map((strategy) => this.strategyView(strategy)),
      methods: () => this.methodsUsing(name),
      reach: () => {
        const { reached, missed } = chaosReachOf(name, this.runtime.registry);
        return { circuit: this.sharingCircuitWith(engine), chaos: reached, withoutChaos: missed };
      },
    };
  }

  private sharingCircuitWith(engine: Engine): string[] {
    const breakers = circuitStateOf(engine) ? controlledBreakers(engine) : [];
    return this.runtime.registry.all
      .filter((other) => other.engine !== engine)
      .filter((other) => other.engine.strategies.some((it) => breakers.includes(it)))
      .map(({ declared }) => declared.name);
  }

  private strategyView(strategy: RunningStrategy): StrategyView {
    const { id, kind, name, options, type, traits, owner, instance } = strategy;
    const { chaos, experiments } = this.runtime;
    const set = traits.injects && experiments.standing.get(owner.name ?? '');
    const injects = traits.injects?.map(({ kind, rate }) => ({
      kind,
      rate: rate && Math.min(rate, chaos.ceilingOf(owner.name, kind)),
    }));
    return {
      kind,
      name,
      options,
      type,
      traits: injects ? { ...traits, injects } : traits,
      owner,
      chaosEnd: set?.end,
      abortWhen: set?.terms.abortWhen,
      state: stateOf(strategy, instance),
      partitions: () =>
        [...owner.partitions.table].flatMap(({ key, instances }) => {
          const own = instances.get(id);
          return own ? { key, ...stateOf(strategy, own) } : [];
        }),
    };
  }

  private methodsUsing(name: string): ReturnType<PipelineView['methods']> {
    const { binder, registry } = this.runtime;
    return binder.methods.flatMap((method) => {
      const resolved = registry.find(method.name);
      if (!resolved || !pipelinesUsedBy(resolved, this.runtime.registry).includes(name)) return [];
      const { base, borrowed = [] } = resolved.declared;
      const borrows = [...borrowed].filter(([, lender]) => lender === name).map(([kind]) => kind);
      return { name: method.name, borrows: base !== name && borrows[0] ? borrows : undefined };
    });
  }
}

function stateOf(strategy: RunningStrategy, { circuit, usage }: StrategyInstance): StateView {
  const state = circuit && effectOf(strategy, circuit);
  return { circuit: state, trip: state === 'closed' ? undefined : circuit?.trip, usage };
}
