import {
  type BeforeApplicationShutdown,
  Logger,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { Layers } from '../config/layering.js';
import { systemClock } from '../core/clock.js';
import { createEnvironment, type Environment } from '../core/environment.js';
import { configError, describeProblem, ResilienceConfigError } from '../core/errors.js';
import { EventHub } from '../core/event-hub.js';
import type { ResilienceEvent, Severity } from '../core/events.js';
import { Host } from '../core/host.js';
import { isObject } from '../core/values.js';
import { unknownPipeline } from '../pipeline/inheritance.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { Registry } from '../pipeline/registry.js';
import { ModuleChaosGate } from './chaos-gate.js';
import type { Feature } from './definitions.js';
import { providersOf } from './discovery.js';
import { Fleet } from './fleet/fleet.js';
import type { Binder } from './methods/binder.js';
import type { ModuleSettings } from './module-options.js';
import { Overrides } from './overrides.js';
import { Planner, type Proposal } from './planner.js';
import type { Setup } from './setup.js';
import { reloadFailedLine } from './telemetry/event-line.js';
import { EventLog } from './telemetry/event-log.js';
import { RUNTIME } from './tokens.js';

/** Keeps one application's registry in step with its configuration and decorated classes. */
export class Runtime implements OnModuleInit, BeforeApplicationShutdown, OnApplicationShutdown {
  readonly logger = new Logger('Resilience');
  readonly log: EventLog;
  readonly settings: ModuleSettings;
  readonly environment: Environment;
  readonly registry: Registry;
  readonly chaos: ModuleChaosGate;
  readonly overrides: Overrides;
  /** Takes the place of `overrides` when there is a store. */
  readonly fleet: Fleet | undefined;
  layers: Layers;
  private readonly planner: Planner;
  private warned = new Set<string>();
  /** Every provider has been built. */
  private settled = false;
  private wasSound = false;

  constructor(
    private readonly setup: Setup,
    readonly binder: Binder,
    modules: ModulesContainer,
  ) {
    const { settings, store, testHooks } = setup;
    const { clock, random } = (this.settings = settings);
    this.log = new EventLog(this.logger, settings.telemetry ?? {}, clock ?? systemClock);
    const events = new EventHub(this.log.report);
    // The checked settings do not tell `false` from absent.
    const silent = isObject(setup.options) && setup.options.telemetry === false;
    if (!silent) this.log.listenTo(events);
    this.layers = setup.layers;
    this.chaos = new ModuleChaosGate(settings.chaos ?? {}, modules);
    this.environment = createEnvironment({ clock, random, events, chaos: this.chaos }, store);
    this.overrides = new Overrides(this);
    this.fleet = this.environment.store && new Fleet(this, this.environment.store);
    this.registry = new Registry(
      this.environment,
      (name) =>
        binder.startup.until(() => this.registry.find(name) !== undefined, `pipelines.${name}`),
      testHooks?.layout.bind(testHooks),
    );
    this.planner = new Planner(setup, this.registry, binder, modules);

    // Nest 11 and later do this for global modules: our onModuleInit must come before any other.
    for (const { module } of providersOf(modules, RUNTIME)) module.distance = Number.MAX_VALUE;
    binder.onNewClass = () => this.takeIn();
    this.refresh();
    testHooks?.attach(this);
  }

  async onModuleInit(): Promise<void> {
    // Nest calls this once for each module that provides the runtime.
    if (this.settled) return;
    this.settled = true;
    this.binder.discover(true);
    this.binder.namesAreFixed = true;
    try {
      this.refresh();
    } catch (error) {
      this.setup.watcher?.stop();
      await this.environment.store?.close();
      throw error;
    }
    await this.environment.store?.start();
    this.chaos.announce(this.logger, this.registry);
  }

  // After every onModuleDestroy, which may still want its retries, and before the server waits for
  // the requests in flight.
  beforeApplicationShutdown(): void {
    this.setup.watcher?.stop();
    this.environment.lifetime.close();
  }

  // By now the server has seen its requests out, and they have given back their leases.
  async onApplicationShutdown(): Promise<void> {
    await this.environment.store?.close();
    this.log.flush();
  }

  /** The event's severity by the module's `severityProvider`. Never throws. */
  severityOf(event: ResilienceEvent): Severity | 'None' {
    return this.log.severityOf(event);
  }

  /** @param need A pipeline that the feature cannot do without, and the path to blame for it. */
  addFeature(feature: Feature, options: unknown, need?: { name: string; path: string }): void {
    if (need && !this.planner.needed.has(need.name)) this.planner.needed.set(need.name, need.path);
    if (this.planner.definitions.add(feature, options)) this.takeIn();
  }

  find(name: string): Pipeline | undefined {
    const planned = this.registry.find(name);
    return planned && !planned.entry.hidden ? this.registry.handle(name) : undefined;
  }

  /** @throws ResilienceConfigError for an unknown name. */
  get(name: string): Pipeline {
    const pipeline = this.find(name);
    if (pipeline) return pipeline;
    const { needed, definitions } = this.planner;
    if (definitions.complete && !this.setup.testHooks) {
      const entries = this.registry.all.map(({ entry }) => entry);
      throw configError('', unknownPipeline(name, entries));
    }
    // A factory may yet define it. If none does, start-up fails.
    if (!needed.has(name)) needed.set(name, 'PipelineProvider.get');
    // Under test, a name exists as soon as it is needed.
    if (definitions.complete) this.takeIn();
    return this.registry.handle(name);
  }

  /**
   * Replaces layers of configuration, wholly or not at all.
   * @param source Named for a mistake that has no line of its own, such as a removed pipeline.
   * @throws ResilienceConfigError with every mistake that they would bring.
   */
  reload(change: Partial<Layers>, source?: string): void {
    const proposal = this.check(change, source);
    this.layers = { ...this.layers, ...change };
    for (const name of this.commit(proposal)) {
      new Host(this.environment, name).emit('OnReload', 'Information', undefined, {});
    }
    if (this.settled) this.chaos.announce(this.logger, this.registry);
  }

  /** Throws as `reload` would, and changes nothing. */
  check(change: Partial<Layers>, source?: string): Proposal {
    const layers = { ...this.layers, ...change };
    // Chaos that was set at run time must be able to end, so the rest has to stand without it.
    const lasting =
      layers.chaos.size > 0 ? [this.planner.propose({ ...layers, chaos: new Map() })] : [];
    const proposal = this.planner.propose(layers);
    for (const { problems, unmatched } of [proposal, ...lasting]) {
      const all = this.settled ? [...problems, ...unmatched] : problems;
      if (all.length === 0) continue;
      throw new ResilienceConfigError(
        source ? all.map((it) => ({ ...it, source: it.source ?? source })) : all,
      );
    }
    return proposal;
  }

  /** As `reload`, for a change that has no caller to refuse. */
  tryReload(change: Partial<Layers>, source?: string): void {
    try {
      this.reload(change, source);
    } catch (error) {
      this.reportFailedReload(error);
    }
  }

  reportFailedReload(error: unknown): void {
    if (!this.environment.events.failuresAreHeard) this.log.write('Error', reloadFailedLine(error));
    new Host(this.environment, undefined).emit('ReloadFailed', 'Error', undefined, { error });
  }

  /** Goes back to what was last found sound, after a module has failed to load. */
  turnAway(): void {
    if (!this.wasSound) return;
    this.planner.definitions.discover();
    for (const arrivals of this.planner.arrivals) arrivals.refuse();
    this.binder.assignNames();
    this.refresh();
  }

  /** Refreshes for a class or feature that has just turned up, and turns it away if it is unsound. */
  private takeIn(): void {
    this.planner.definitions.discover();
    try {
      this.refresh();
    } catch (error) {
      this.turnAway();
      throw error;
    }
  }

  /** Checks the application afresh and, if all is well, puts its pipelines to work. */
  private refresh(): void {
    const proposal = this.planner.propose(this.layers);
    const problems = [...this.chaos.problems(this.settled), ...proposal.problems];
    // A factory may yet build the class that a setting is for.
    if (this.settled || problems.length > 0) problems.push(...proposal.unmatched);
    // Until every definition is in, what looks like a mistake may not be one.
    if (problems.length > 0 && this.planner.definitions.complete) {
      const error = new ResilienceConfigError(problems);
      if (!this.settled) this.binder.startup.failed(error);
      // Nest runs no shutdown hook for an application that it could not build.
      if (!this.wasSound) void this.environment.store?.close();
      throw error;
    }
    this.commit(proposal);
  }

  /** Returns the names of the pipelines that changed. */
  private commit({ plan, warnings }: Proposal): string[] {
    const { binder, registry, planner } = this;
    const changed = registry.commit(plan);
    for (const bound of binder.classes) bound.connect(registry);
    binder.startup.progressed();
    if (!planner.definitions.complete) return changed;

    // No sooner: a change could not be judged, and a start that fails would leave the watcher behind.
    if (!this.wasSound)
      this.setup.watcher?.watch((file) => this.tryReload({ file }, this.settings.configFile));
    this.wasSound = true;
    for (const arrivals of planner.arrivals) arrivals.accept();
    const lines = new Set(warnings.map(describeProblem));
    for (const line of lines) if (!this.warned.has(line)) this.log.write('Warning', line);
    this.warned = lines;
    this.fleet?.pipelinesChanged();
    return changed;
  }
}
