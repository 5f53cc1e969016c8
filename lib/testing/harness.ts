import type { ModulesContainer } from '@nestjs/core';
import type { ConfigSource } from '../config/source.js';
import { type ConfigSources, fold } from '../config/source-merger.js';
import type { ConfigProblem } from '../core/errors.js';
import type { AttemptHook } from '../core/events/event-hub.js';
import { type CacheStore, flawAsStore } from '../core/results/cache-store.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { MemoryStore } from '../core/store/memory/memory-store.js';
import type { CheckedStrategy } from '../core/strategy-type.js';
import { isPlainObject } from '../core/util/values.js';
import { providersOf } from '../nest/discovery.js';
import type { AppView } from '../nest/inspect.js';
import { pipelinesIn } from '../nest/module-options.js';
import type { TestHooks } from '../nest/test-hooks.js';
import { TEST_HOOKS } from '../nest/tokens.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { NoWaiting } from './no-waiting.js';
import { RecordedEvents } from './recorded-events.js';
import { withStandIns } from './stand-ins.js';
import type { ResilienceTestingOptions } from './testing-options.js';

/** What the testing module does to one application. */
export class Harness implements TestHooks {
  readonly recorded = new RecordedEvents();
  /** Absent if the test has given a clock. */
  readonly noWaiting: NoWaiting | undefined;
  app: AppView | undefined = undefined;
  /** Those that inject faults now. */
  readonly interceptors = new Set<AttemptHook>();
  private readonly cachedResults = new Map<string, string>();

  constructor(
    private readonly given: ResilienceTestingOptions<string>,
    private readonly modules: ModulesContainer,
  ) {
    this.noWaiting = given.clock === undefined ? new NoWaiting() : undefined;
  }

  options(root: unknown, problems: ConfigProblem[]): unknown {
    if (providersOf(this.modules, TEST_HOOKS).length > 1) {
      const message = 'is imported more than once; keep one';
      problems.push({ path: 'ResilienceTestingModule', message });
    }
    const {
      bypass,
      cacheStore,
      clock = this.noWaiting?.clock,
      pipelines = {},
      ...rest
    } = this.given;
    check(field.flag.optional(), bypass, 'bypass', problems);
    const flaw = cacheStore !== undefined && flawAsStore(cacheStore);
    if (flaw) problems.push({ path: 'cacheStore', message: `expected a store, found ${flaw}` });

    // Pass malformed options on unchanged, for the runtime to report.
    const own = root ?? {};
    if (!isPlainObject(own)) return root;
    const given = [own.pipelines ?? {}, pipelines];
    const malformed = given.findIndex((source) => !isPlainObject(source));
    return {
      ...own,
      // A test neither needs the application's Redis nor leaves an isolation in it.
      store: new MemoryStore(),
      ...Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== undefined)),
      clock,
      pipelines: malformed < 0 ? { ...pipelinesIn(own), ...pipelines } : given[malformed],
    };
  }

  /**
   * A test's own definition stands as written, whatever the application's file or variables say.
   */
  sources(found: ConfigSources): ConfigSources {
    const replaced = new Set(Object.keys(pipelinesIn(this.given)).map(fold));
    const filter = (
      source: ConfigSource | undefined,
      testsOwn: unknown,
    ): ConfigSource | undefined =>
      source && testsOwn === undefined
        ? { ...source, patches: source.patches.filter(({ name }) => !replaced.has(fold(name))) }
        : source;
    return {
      ...found,
      file: filter(found.file, this.given.configFile),
      envVars: filter(found.envVars, this.given.env),
    };
  }

  declared(found: DeclaredPipeline[], needed: string[] | undefined): DeclaredPipeline[] {
    // Keep the first of each replaced name: the test's is in the root, which precedes features.
    const replaced = pipelinesIn(this.given);
    const pipelines = found.filter(
      (declared) =>
        !Object.hasOwn(replaced, declared.name) ||
        declared === found.find(({ name }) => name === declared.name),
    );
    return needed ? withStandIns(pipelines, needed) : pipelines;
  }

  get bypass(): boolean {
    return Boolean(this.given.bypass);
  }

  create(strategy: CheckedStrategy): CheckedStrategy['create'] {
    return this.noWaiting?.adapt(strategy) ?? strategy.create;
  }

  cacheStore(pipeline = ''): CacheStore | undefined {
    if (Object.hasOwn(pipelinesIn(this.given), pipeline)) return undefined;
    return this.given.cacheStore ?? this.cachedResults;
  }

  applyInterceptors(): void {
    const nested = [...this.interceptors].reduce<AttemptHook | undefined>(
      (outer, inner) =>
        outer ? (run, ...rest) => outer(() => inner(run, ...rest), ...rest) : inner,
      undefined,
    );
    this.app?.intercept(nested);
  }

  attach(app: AppView): void {
    this.app = app;
    this.recorded.listenTo(app);
  }
}
