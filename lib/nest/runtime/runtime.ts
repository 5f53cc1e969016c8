import {
  type BeforeApplicationShutdown,
  Logger,
  type OnApplicationBootstrap,
  type OnApplicationShutdown,
  type OnModuleDestroy,
  type OnModuleInit,
} from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSources } from '../../config/source-merger.js';
import { inLineOrder, type Validation } from '../../config/validate.js';
import { describeProblem, ResilienceConfigError } from '../../core/errors.js';
import { EventHub } from '../../core/events/event-hub.js';
import { Host } from '../../core/host.js';
import { createServices, type Services } from '../../core/services.js';
import { isRealTime, systemClock } from '../../core/time/clock.js';
import { isObject } from '../../core/util/values.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { Registry } from '../../pipeline/resolve/registry.js';
import { rateCeilingOf } from '../control/chaos-reach.js';
import { Experiments } from '../control/experiments.js';
import { Fleet } from '../control/fleet.js';
import { Overrides } from '../control/overrides.js';
import { providersOf } from '../discovery.js';
import type { Features } from '../features.js';
import { stopIntake } from '../handlers/intake.js';
import { checkServersAreShown } from '../handlers/servers.js';
import type { AppView, Fault } from '../inspect.js';
import type { Binder } from '../methods/binder.js';
import type { ModuleSettings } from '../module-options.js';
import { checkMetadataKeys } from '../private-parts.js';
import { detachClients } from '../propagation/lazy-clients.js';
import { Requests } from '../propagation/requests.js';
import { DEFAULT_GRACE } from '../shutdown.options.js';
import { CallTally } from '../tally/call-tally.js';
import { reloadFailedLine } from '../telemetry/event-line.js';
import { EventLog } from '../telemetry/event-log.js';
import { underTest } from '../test-hooks.js';
import { RUNTIME } from '../tokens.js';
import { AppValidator } from './app-validator.js';
import { CacheStores } from './cache-stores.js';
import { ModuleChaosGate } from './chaos-gate.js';
import { Drain } from './drain.js';
import { Load } from './lazy-load.js';
import type { RootConfig } from './root-config.js';
import { RuntimeView } from './runtime-view.js';
import { sharedStrategiesOf, warningOnce } from './shared-terms.js';
import { Watch } from './watch.js';

/**
 * How far start-up has come. `loading`: no complete, valid set of definitions has been seen yet.
 * `building`: one has, and Nest is still constructing providers. `running`: every provider exists.
 */
export type Phase = 'loading' | 'building' | 'running';

/** Keeps one application's registry in step with its configuration and decorated classes. */
export class Runtime
  implements
    OnModuleInit,
    OnApplicationBootstrap,
    OnModuleDestroy,
    BeforeApplicationShutdown,
    OnApplicationShutdown
{
  readonly logger = new Logger('Resilience');
  readonly log: EventLog;
  readonly settings: ModuleSettings;
  readonly services: Services;
  readonly registry: Registry;
  readonly chaos: ModuleChaosGate;
  readonly overrides = new Overrides(this);
  readonly experiments: Experiments;
  /** Takes the place of `overrides` when there is a store. */
  readonly fleet: Fleet | undefined;
  readonly view: AppView = new RuntimeView(this);
  readonly features: Features = {
    add: (feature, options, need) => {
      if (this.validator.definitions.add(feature, options, need))
        this.register(new Load(this.modules, feature));
    },
    rollBack: (feature) => this.within(new Load(this.modules, feature), () => this.rollBack()),
    handle: (name) => this.registry.handle(name),
    get: (name) => this.get(name),
  };
  /** Changes that were refused and have not been replaced by good ones. */
  readonly failedReloads = new Map<string, Fault>();
  readonly tally: CallTally;
  readonly watch: Watch;
  /** Present with `propagation`. */
  readonly requests: Requests | undefined;
  readonly drain: Drain;
  sources: ConfigSources;
  phase: Phase = 'loading';
  private readonly validator: AppValidator;
  private readonly cacheStores: CacheStores;
  private warned = new Set<string>();

  constructor(
    private readonly config: RootConfig,
    readonly binder: Binder,
    private readonly modules: ModulesContainer,
  ) {
    const { settings, store, testHooks } = config;
    const { clock, random, classify } = (this.settings = settings);
    this.log = new EventLog(this.logger, settings.telemetry ?? {}, clock ?? systemClock);
    const events = new EventHub(this.log.report);
    // The checked settings do not tell `false` from absent.
    const silent = isObject(config.options) && config.options.telemetry === false;
    if (!silent) this.log.listenTo(events);
    this.sources = config.sources;
    this.chaos = new ModuleChaosGate(settings.chaos ?? {}, modules, (name, kind) =>
      rateCeilingOf(this, name, kind),
    );
    const cacheStores = new CacheStores(modules, testHooks, () => this.phase === 'running');
    this.cacheStores = cacheStores;
    this.requests =
      settings.propagation &&
      new Requests(settings.propagation, clock ?? systemClock, this.log.report);
    const propagation = this.requests?.propagation ?? false;
    this.services = createServices(
      { clock, random, classify, events, chaos: this.chaos, cacheStores, propagation },
      store,
    );
    this.registry = new Registry(
      this.services,
      (name) =>
        binder.waiters.until(() => this.registry.find(name) !== undefined, `pipelines.${name}`),
      testHooks && ((resolved) => underTest(resolved, testHooks)),
    );
    this.tally = new CallTally(this.registry);
    if (!silent) this.log.followCalls(this.tally);
    this.experiments = new Experiments(this);
    this.fleet = this.services.store && new Fleet(this, this.services.store);
    this.watch = new Watch(this, settings.telemetry?.stuckAfter);
    this.validator = new AppValidator(config, this.registry, binder, modules);

    this.drain = new Drain(this.services, {
      grace: () =>
        settings.shutdown?.grace ??
        (!testHooks && isRealTime(this.services.clock) ? DEFAULT_GRACE : 0),
      stopIntake: (grace) =>
        this.phase === 'running' ? stopIntake(modules, binder.servers, grace) : [],
      onOverdue: (calls) =>
        this.log.write(
          'Warning',
          `The shutdown grace period (shutdown.grace) is over. Calls still running: ${calls}`,
        ),
    });

    // Makes our onModuleInit run before any other. Nest 11 and later do this for global modules.
    for (const { module } of providersOf(modules, RUNTIME)) module.distance = Number.MAX_VALUE;
    this.refresh();
    binder.attach(this);
    testHooks?.attach(this.view);
  }

  async onModuleInit(): Promise<void> {
    // Nest calls this once for each module that provides the runtime.
    if (this.phase === 'running') return;
    this.binder.discover(true);
    this.phase = 'running';
    this.chaos.settled = true;
    try {
      this.refresh();
    } catch (error) {
      this.config.watcher?.stop();
      await this.services.store?.close();
      throw error;
    }
    checkMetadataKeys();
    checkServersAreShown(this.modules, this.binder.methods);
    await this.services.store?.start();
    await this.services.store?.roster.start(warningOnce(this.log));
    this.chaos.announce(this.logger, this.registry);
  }

  // By now Nest has filled in the properties that have `@Client()`.
  onApplicationBootstrap(): void {
    if (this.requests) detachClients(this.modules);
  }

  // The first of all on Nest 10. On later versions, that is the one in `ResilienceRoutesModule`.
  onModuleDestroy(): Promise<void> {
    return this.drain.beforeDestroyHooks();
  }

  // Nest calls this after every onModuleDestroy, which may still need retries, and before the
  // server waits for the requests in flight.
  async beforeApplicationShutdown(): Promise<void> {
    this.config.watcher?.stop();
    await this.drain.close();
    await this.cacheStores.close();
  }

  // By now the requests in flight have finished, and have returned their leases.
  async onApplicationShutdown(): Promise<void> {
    this.requests?.close();
    await this.services.store?.close();
    this.registry.dispose();
    this.log.flush();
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
    if (definitions.complete && !this.config.testHooks) throw this.registry.unknown(name);
    // A factory may yet define it. If none does, start-up fails.
    if (!needed.has(name)) needed.set(name, 'PipelineProvider.get');
    // Under test, a name exists as soon as it is needed.
    if (definitions.complete) this.register();
    return this.registry.handle(name);
  }

  /**
   * Replaces sources of configuration, wholly or not at all.
   * @param source The source to name in a problem that has none, such as a removed pipeline.
   * @throws ResilienceConfigError with every mistake that they would bring.
   */
  reload(change: Partial<ConfigSources>, source?: string): void {
    const result = this.check(change, source);
    this.sources = { ...this.sources, ...change };
    for (const name of this.commit(result)) {
      new Host(this.services, name).emit('OnReload', 'Information', undefined, {});
    }
    if (this.phase === 'running') this.chaos.announce(this.logger, this.registry);
  }

  /** Throws as `reload` would, and changes nothing. */
  check(change: Partial<ConfigSources>, source?: string): Validation {
    const sources = { ...this.sources, ...change };
    // Chaos that was set at run time can end, so the configuration must be valid without it too.
    const lasting =
      sources.chaos.size > 0 ? [this.validator.validate({ ...sources, chaos: new Map() })] : [];
    const result = this.validator.validate(sources);
    for (const { problems, unmatched } of [result, ...lasting]) {
      const all = inLineOrder(this.phase === 'running' ? [...problems, ...unmatched] : problems);
      if (all.length === 0) continue;
      throw new ResilienceConfigError(
        source ? all.map((it) => ({ ...it, source: it.source ?? source })) : all,
      );
    }
    return result;
  }

  /** As `reload`, but reports a failure instead of throwing, for a change that has no caller. */
  tryReload(change: Partial<ConfigSources>, source?: string): void {
    const what = Object.keys(change).join();
    try {
      this.reload(change, source);
      // A file that is put back as it was changes no pipeline, and so raises no `OnReload`.
      if (this.failedReloads.delete(what))
        this.log.write('Information', 'The configuration is valid again');
    } catch (error) {
      this.reportFailedReload(what, error);
    }
  }

  /** @param what Its key in `failedReloads`. */
  reportFailedReload(what: string, error: unknown): void {
    this.failedReloads.set(what, { since: this.services.clock.now(), error });
    if (!this.services.events.failuresAreHeard) this.log.write('Error', reloadFailedLine(error));
    new Host(this.services, undefined).emit('ReloadFailed', 'Error', undefined, { error });
  }

  /** Goes back to the last valid set of classes and features, after a module has failed to load. */
  private rollBack(): void {
    if (this.phase === 'loading') return;
    for (const map of this.validator.registrations) map.rollBack();
    this.binder.assignNames();
    this.refresh();
  }

  /** Registers a newly found class or feature, or rolls it back if it has problems. */
  register(load?: Load): void {
    this.within(load, () => {
      try {
        this.refresh();
      } catch (error) {
        this.rollBack();
        throw error;
      }
    });
  }

  /** Runs `step` as if no other lazy load were under way. */
  private within(load: Load | undefined, step: () => void): void {
    if (load) this.validator.definitions.discover(load.modules);
    const others = load && this.phase === 'running' ? this.validator.setAsideOtherLoads(load) : [];
    try {
      step();
    } finally {
      for (const putBack of others) putBack();
      if (others.length > 0) this.refresh();
    }
  }

  /** Validates the whole application again and, if it is valid, commits its pipelines. */
  private refresh(): void {
    const running = this.phase === 'running';
    const result = this.validator.validate(this.sources);
    const problems = [...this.chaos.problems(), ...result.problems];
    // Unmatched settings alone do not fail start-up yet: a factory may still build their class.
    if (running || problems.length > 0) problems.push(...result.unmatched);
    // Until every definition is in, what looks like a mistake may not be one.
    if (problems.length > 0 && this.validator.definitions.complete) {
      const error = new ResilienceConfigError(inLineOrder(problems));
      if (!running) this.binder.waiters.failed(error);
      // Nest runs no shutdown hook for an application that it could not build.
      if (this.phase === 'loading') void this.services.store?.close();
      throw error;
    }
    this.commit(result);
  }

  /** Returns the names of the pipelines that changed. */
  private commit({ resolved, warnings }: Validation): string[] {
    const { binder, registry, validator } = this;
    const changed = registry.commit(resolved);
    for (const bound of binder.classes) bound.connect(registry);
    binder.waiters.progressed();
    if (!validator.definitions.complete) return changed;

    // Watch the file only after the first valid commit. Before it, a change cannot be validated,
    // and a failed start-up would leak the watcher.
    this.config.watcher?.watch((file) => this.tryReload({ file }, this.settings.configFile));
    if (this.phase === 'loading') this.phase = 'building';
    for (const map of validator.registrations) map.checkpoint();
    const lines = new Set(inLineOrder(warnings).map(describeProblem));
    for (const line of lines) if (!this.warned.has(line)) this.log.write('Warning', line);
    this.warned = lines;
    this.services.store?.roster.declare(sharedStrategiesOf(registry));
    this.fleet?.pipelinesChanged();
    return changed;
  }
}
