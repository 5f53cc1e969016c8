import { type BeforeApplicationShutdown, Logger, type OnModuleInit } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { createEnvironment, type Environment } from '../core/environment.js';
import { type ConfigProblem, configError, ResilienceConfigError } from '../core/errors.js';
import { EventHub } from '../core/event-hub.js';
import { check } from '../core/schema/check.js';
import { show } from '../core/show.js';
import { unknownPipeline } from '../pipeline/inheritance.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Plan } from '../pipeline/plan.js';
import { Registry } from '../pipeline/registry.js';
import { Arrivals } from './arrivals.js';
import { ModuleChaosGate } from './chaos-gate.js';
import { Definitions, type Feature } from './definitions.js';
import { injectedPipelines, membersOf, providersOf } from './discovery.js';
import type { Binder } from './methods/binder.js';
import { warnings } from './methods/method-checks.js';
import { moduleSchema, type ModuleSettings } from './module-options.js';
import type { TestHooks, TestHooksSource } from './test-hooks.js';
import { RUNTIME, TEST_HOOKS } from './tokens.js';

/** Keeps one application's registry in step with its definitions and decorated classes. */
export class Runtime implements OnModuleInit, BeforeApplicationShutdown {
  readonly logger = new Logger('Resilience');
  readonly settings: ModuleSettings;
  readonly environment: Environment;
  readonly registry: Registry;
  readonly chaos: ModuleChaosGate;
  private readonly definitions: Definitions;
  private readonly optionProblems: ConfigProblem[] = [];
  /** Pipelines that the application cannot do without, and who needs each. */
  private readonly needed = new Arrivals<string, string>();
  private readonly warned = new Set<string>();
  private readonly testHooks: TestHooks | undefined;
  private settled = false;
  private announced = false;
  private wasSound = false;

  constructor(
    rootOptions: unknown,
    readonly binder: Binder,
    modules: ModulesContainer,
  ) {
    const testRoots = providersOf(modules, TEST_HOOKS);
    const source = testRoots[0]?.wrapper.instance as TestHooksSource | undefined;
    const hooks = (this.testHooks = source?.hooksFor(modules));
    const options = hooks ? hooks.options(rootOptions, this.optionProblems) : rootOptions;
    this.settings = check(moduleSchema, options ?? {}, '', this.optionProblems) ?? {};
    const { chaos = {}, clock, random } = this.settings;
    const events = new EventHub((what, error) => this.logger.error(`${what}: ${show(error)}`));
    this.chaos = new ModuleChaosGate(chaos, modules);
    this.environment = createEnvironment({ clock, random, events, chaos: this.chaos });
    this.registry = new Registry(
      this.environment,
      (name) =>
        binder.startup.until(() => this.registry.find(name) !== undefined, `pipelines.${name}`),
      hooks?.layout.bind(hooks),
    );
    this.definitions = new Definitions(options, modules);

    const roots = providersOf(modules, RUNTIME);
    if (roots.length - testRoots.length > 1) {
      const message = 'is imported more than once; keep one, and use forFeature elsewhere';
      this.optionProblems.push({ path: 'ResilienceModule.forRoot', message });
    }
    // Nest 11 and later do this for global modules: our onModuleInit must come before any other.
    for (const { module } of roots) module.distance = Number.MAX_VALUE;
    for (const { wrapper } of membersOf(modules)) {
      for (const name of injectedPipelines(wrapper)) this.needed.set(name, String(wrapper.name));
    }
    binder.discover(false);
    binder.onNewClass = () => this.takeIn();
    this.definitions.discover();
    this.refresh();
    hooks?.attach(this);
  }

  onModuleInit(): void {
    this.settled = true;
    this.binder.discover(true);
    this.binder.namesAreFixed = true;
    this.refresh();
    // Nest calls this once for each module that provides the runtime.
    if (this.announced) return;
    this.announced = true;
    const hasChaos = this.registry.all.some(({ steps }) =>
      steps.some(({ strategy }) => strategy.kind === 'chaos'),
    );
    if (this.chaos.open) this.logger.warn(this.chaos.describe());
    else if (hasChaos) this.logger.log(this.chaos.describe());
  }

  // After every onModuleDestroy, which may still want its retries, and before the server waits for
  // the requests in flight.
  beforeApplicationShutdown(): void {
    this.environment.lifetime.close();
  }

  addFeature(feature: Feature, options: unknown): void {
    if (this.definitions.add(feature, options)) this.takeIn();
  }

  find(name: string): Pipeline | undefined {
    return this.registry.find(name)?.entry.hidden
      ? undefined
      : this.registry.find(name) && this.registry.handle(name);
  }

  /** @throws ResilienceConfigError for an unknown name. */
  get(name: string): Pipeline {
    const pipeline = this.find(name);
    if (pipeline) return pipeline;
    const { complete } = this.definitions;
    if (complete && !this.testHooks) {
      throw configError(
        '',
        unknownPipeline(
          name,
          this.registry.all.map(({ entry }) => entry),
        ),
      );
    }
    // A factory may yet define it. If none does, start-up fails.
    if (!this.needed.has(name)) this.needed.set(name, 'PipelineProvider.get');
    // Under test, a name exists as soon as it is needed.
    if (complete) this.takeIn();
    return this.registry.handle(name);
  }

  /** Checks everything afresh and, if all is well, puts it to work. Returns the names that changed. */
  refresh(): string[] {
    const { binder, registry, definitions } = this;
    const problems = [...this.optionProblems, ...this.chaos.problems(this.settled)];
    const plan = this.plan(problems);
    // Until every definition is in, what looks like a mistake may not be one.
    if (problems.length > 0 && definitions.complete) {
      const error = new ResilienceConfigError(problems);
      if (!this.settled) binder.startup.failed(error);
      throw error;
    }
    const changed = registry.commit(plan);
    for (const bound of binder.classes) bound.connect(registry);
    binder.startup.progressed();
    if (definitions.complete) this.accept(plan);
    return changed;
  }

  /** Refreshes for a class or feature that has just turned up, and turns it away if it is unsound. */
  private takeIn(): void {
    this.definitions.discover();
    try {
      this.refresh();
    } catch (error) {
      this.turnAway();
      throw error;
    }
  }

  /** Goes back to what was last found sound, after a module has failed to load. */
  turnAway(): void {
    if (!this.wasSound) return;
    this.definitions.discover();
    for (const arrivals of this.arrivals) arrivals.refuse();
    this.binder.assignNames();
    this.refresh();
  }

  private get arrivals(): Arrivals<unknown, unknown>[] {
    return [this.definitions.features, this.binder.known, this.needed];
  }

  private accept(plan: Plan): void {
    this.wasSound = true;
    for (const arrivals of this.arrivals) arrivals.accept();
    this.warn(plan);
  }

  private plan(problems: ConfigProblem[]): Plan {
    const { classes } = this.binder;
    const entries = [
      ...this.definitions.entries(problems),
      ...classes.flatMap((bound) => bound.entries()),
    ];
    const needed = this.definitions.complete ? [...this.needed.keys()] : undefined;
    const plan = this.registry.plan(this.testHooks?.entries(entries, needed) ?? entries);
    for (const [name, user] of this.needed) plan.require(name, user);
    problems.push(...plan.problems, ...classes.flatMap((bound) => bound.problems()));
    return plan;
  }

  private warn(plan: Plan): void {
    const methods = this.binder.classes.flatMap((bound) => [...bound.methods.values()]);
    for (const { path, message } of [...plan.warnings, ...methods.flatMap(warnings)]) {
      const line = `${path}: ${message}`;
      if (!this.warned.has(line)) this.logger.warn(line);
      this.warned.add(line);
    }
  }
}
