import {
  type BeforeApplicationShutdown,
  Logger,
  type OnApplicationShutdown,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSources } from '../../config/source-merger.js';
import { configError, describeProblem, ResilienceConfigError } from '../../core/errors.js';
import { EventHub } from '../../core/events/event-hub.js';
import type { ResilienceEvent, Severity } from '../../core/events/events.js';
import { Host } from '../../core/host.js';
import { createServices, type Services } from '../../core/services.js';
import { systemClock } from '../../core/time/clock.js';
import { isObject } from '../../core/util/values.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { unknownPipeline } from '../../pipeline/resolve/inheritance.js';
import { Registry } from '../../pipeline/resolve/registry.js';
import { Fleet } from '../control/fleet.js';
import { Overrides } from '../control/overrides.js';
import { providersOf } from '../discovery.js';
import type { Binder } from '../methods/binder.js';
import type { ModuleSettings } from '../module-options.js';
import { reloadFailedLine } from '../telemetry/event-line.js';
import { EventLog } from '../telemetry/event-log.js';
import { RUNTIME } from '../tokens.js';
import { AppValidator, type ValidationResult } from './app-validator.js';
import { ModuleChaosGate } from './chaos-gate.js';
import type { Feature } from './definitions.js';
import type { RootConfig } from './root-config.js';

/** Keeps one application's registry in step with its configuration and decorated classes. */
export class Runtime implements OnModuleInit, BeforeApplicationShutdown, OnApplicationShutdown {
  readonly logger = new Logger('Resilience');
  readonly log: EventLog;
  readonly settings: ModuleSettings;
  readonly services: Services;
  readonly registry: Registry;
  readonly chaos: ModuleChaosGate;
  readonly overrides: Overrides;
  /** Takes the place of `overrides` when there is a store. */
  readonly fleet: Fleet | undefined;
  sources: ConfigSources;
  private readonly validator: AppValidator;
  private warned = new Set<string>();
  /** Every provider has been built. */
  private settled = false;
  private wasSound = false;

  constructor(
    private readonly config: RootConfig,
    readonly binder: Binder,
    modules: ModulesContainer,
  ) {
    const { settings, store, testHooks } = config;
    const { clock, random } = (this.settings = settings);
    this.log = new EventLog(this.logger, settings.telemetry ?? {}, clock ?? systemClock);
    const events = new EventHub(this.log.report);
    // The checked settings do not tell `false` from absent.
    const silent = isObject(config.options) && config.options.telemetry === false;
    if (!silent) this.log.listenTo(events);
    this.sources = config.sources;
    this.chaos = new ModuleChaosGate(settings.chaos ?? {}, modules);
    this.services = createServices({ clock, random, events, chaos: this.chaos }, store);
    this.overrides = new Overrides(this);
    this.fleet = this.services.store && new Fleet(this, this.services.store);
    this.registry = new Registry(
      this.services,
      (name) =>
        binder.waiters.until(() => this.registry.find(name) !== undefined, `pipelines.${name}`),
      testHooks?.layout.bind(testHooks),
    );
    this.validator = new AppValidator(config, this.registry, binder, modules);

    // Nest 11 and later do this for global modules: our onModuleInit must come before any other.
    for (const { module } of providersOf(modules, RUNTIME)) module.distance = Number.MAX_VALUE;
    binder.onNewClass = () => this.register();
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
      this.config.watcher?.stop();
      await this.services.store?.close();
      throw error;
    }
    await this.services.store?.start();
    this.chaos.announce(this.logger, this.registry);
  }

  // After every onModuleDestroy, which may still want its retries, and before the server waits for
  // the requests in flight.
  beforeApplicationShutdown(): void {
    this.config.watcher?.stop();
    this.services.lifetime.close();
  }

  // By now the server has seen its requests out, and they have given back their leases.
  async onApplicationShutdown(): Promise<void> {
    await this.services.store?.close();
    this.log.flush();
  }

  /** The event's severity by the module's `severityProvider`. Never throws. */
  severityOf(event: ResilienceEvent): Severity | 'None' {
    return this.log.severityOf(event);
  }

  /** @param need A pipeline that the feature cannot do without, and the path to blame for it. */
  addFeature(feature: Feature, options: unknown, need?: { name: string; path: string }): void {
    if (need && !this.validator.needed.has(need.name))
      this.validator.needed.set(need.name, need.path);
    if (this.validator.definitions.add(feature, options)) this.register();
  }

  find(name: string): Pipeline | undefined {
    const resolved = this.registry.find(name);
    return resolved && !resolved.declared.hidden ? this.registry.handle(name) : undefined;
  }

  /** @throws ResilienceConfigError for an unknown name. */
  get(name: string): Pipeline {
    const pipeline = this.find(name);
    if (pipeline) return pipeline;
    const { needed, definitions } = this.validator;
    if (definitions.complete && !this.config.testHooks) {
      const entries = this.registry.all.map(({ declared }) => declared);
      throw configError('', unknownPipeline(name, entries));
    }
    // A factory may yet define it. If none does, start-up fails.
    if (!needed.has(name)) needed.set(name, 'PipelineProvider.get');
    // Under test, a name exists as soon as it is needed.
    if (definitions.complete) this.register();
    return this.registry.handle(name);
  }

  /**
   * Replaces layers of configuration, wholly or not at all.
   * @param source Named for a mistake that has no line of its own, such as a removed pipeline.
   * @throws ResilienceConfigError with every mistake that they would bring.
   */
  reload(change: Partial<ConfigSources>, source?: string): void {
    const result = this.check(change, source);
    this.sources = { ...this.sources, ...change };
    for (const name of this.commit(result)) {
      new Host(this.services, name).emit('OnReload', 'Information', undefined, {});
    }
    if (this.settled) this.chaos.announce(this.logger, this.registry);
  }

  /** Throws as `reload` would, and changes nothing. */
  check(change: Partial<ConfigSources>, source?: string): ValidationResult {
    const sources = { ...this.sources, ...change };
    // Chaos that was set at run time must be able to end, so the rest has to stand without it.
    const lasting =
      sources.chaos.size > 0 ? [this.validator.validate({ ...sources, chaos: new Map() })] : [];
    const result = this.validator.validate(sources);
    for (const { problems, unmatched } of [result, ...lasting]) {
      const all = this.settled ? [...problems, ...unmatched] : problems;
      if (all.length === 0) continue;
      throw new ResilienceConfigError(
        source ? all.map((it) => ({ ...it, source: it.source ?? source })) : all,
      );
    }
    return result;
  }

  /** As `reload`, for a change that has no caller to refuse. */
  tryReload(change: Partial<ConfigSources>, source?: string): void {
    try {
      this.reload(change, source);
    } catch (error) {
      this.reportFailedReload(error);
    }
  }

  reportFailedReload(error: unknown): void {
    if (!this.services.events.failuresAreHeard) this.log.write('Error', reloadFailedLine(error));
    new Host(this.services, undefined).emit('ReloadFailed', 'Error', undefined, { error });
  }

  /** Goes back to what was last found sound, after a module has failed to load. */
  rollBack(): void {
    if (!this.wasSound) return;
    this.validator.definitions.discover();
    for (const arrivals of this.validator.registrations) arrivals.rollBack();
    this.binder.assignNames();
    this.refresh();
  }

  /** Refreshes for a class or feature that has just turned up, and turns it away if it is unsound. */
  private register(): void {
    this.validator.definitions.discover();
    try {
      this.refresh();
    } catch (error) {
      this.rollBack();
      throw error;
    }
  }

  /** Checks the application afresh and, if all is well, puts its pipelines to work. */
  private refresh(): void {
    const result = this.validator.validate(this.sources);
    const problems = [...this.chaos.problems(this.settled), ...result.problems];
    // A factory may yet build the class that a setting is for.
    if (this.settled || problems.length > 0) problems.push(...result.unmatched);
    // Until every definition is in, what looks like a mistake may not be one.
    if (problems.length > 0 && this.validator.definitions.complete) {
      const error = new ResilienceConfigError(problems);
      if (!this.settled) this.binder.waiters.failed(error);
      // Nest runs no shutdown hook for an application that it could not build.
      if (!this.wasSound) void this.services.store?.close();
      throw error;
    }
    this.commit(result);
  }

  /** Returns the names of the pipelines that changed. */
  private commit({ plan, warnings }: ValidationResult): string[] {
    const { binder, registry, validator } = this;
    const changed = registry.commit(plan);
    for (const bound of binder.classes) bound.connect(registry);
    binder.waiters.progressed();
    if (!validator.definitions.complete) return changed;

    // No sooner: a change could not be judged, and a start that fails would leave the watcher behind.
    if (!this.wasSound)
      this.config.watcher?.watch((file) => this.tryReload({ file }, this.settings.configFile));
    this.wasSound = true;
    for (const arrivals of validator.registrations) arrivals.checkpoint();
    const lines = new Set(warnings.map(describeProblem));
    for (const line of lines) if (!this.warned.has(line)) this.log.write('Warning', line);
    this.warned = lines;
    this.fleet?.pipelinesChanged();
    return changed;
  }
}
