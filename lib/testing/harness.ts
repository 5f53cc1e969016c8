import type { ModulesContainer } from '@nestjs/core';
import type { Layer } from '../config/layer.js';
import { fold, type Layers } from '../config/layering.js';
import type { ConfigProblem } from '../core/errors.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { MemoryStore } from '../core/store/memory/memory-store.js';
import { isPlainObject } from '../core/values.js';
import { pipelinesIn } from '../nest/definitions.js';
import { providersOf } from '../nest/discovery.js';
import type { Runtime } from '../nest/runtime.js';
import type { TestHooks } from '../nest/test-hooks.js';
import { TEST_HOOKS } from '../nest/tokens.js';
import type { Layout } from '../pipeline/engine.js';
import type { Entry } from '../pipeline/entry.js';
import { NoWaiting } from './no-waiting.js';
import { RecordedEvents } from './recorded-events.js';
import { withStandIns } from './stand-ins.js';
import type { ResilienceTestingOptions } from './testing-options.js';

/** What the testing module does to one application. */
export class Harness implements TestHooks {
  readonly recorded = new RecordedEvents();
  private attached: (runtime: Runtime) => void = () => {};
  readonly runtime = new Promise<Runtime>((resolve) => (this.attached = resolve));
  private readonly noWaiting: NoWaiting | undefined;

  constructor(
    private readonly given: ResilienceTestingOptions,
    private readonly modules: ModulesContainer,
  ) {
    this.noWaiting = given.clock === undefined ? new NoWaiting() : undefined;
  }

  options(root: unknown, problems: ConfigProblem[]): unknown {
    if (providersOf(this.modules, TEST_HOOKS).length > 1) {
      const message = 'is imported more than once; keep one';
      problems.push({ path: 'ResilienceTestingModule', message });
    }
    const { bypass, clock = this.noWaiting?.clock, pipelines = {}, ...rest } = this.given;
    check(field.flag.optional(), bypass, 'bypass', problems);

    // What is malformed goes on as it is, for the runtime to report.
    const own = root ?? {};
    if (!isPlainObject(own)) return root;
    const layers = [own.pipelines ?? {}, pipelines];
    const malformed = layers.findIndex((layer) => !isPlainObject(layer));
    return {
      ...own,
      // A test neither needs the application's Redis nor leaves an isolation in it.
      store: new MemoryStore(),
      ...Object.fromEntries(Object.entries(rest).filter(([, value]) => value !== undefined)),
      clock,
      pipelines: malformed < 0 ? { ...pipelinesIn(own), ...pipelines } : layers[malformed],
    };
  }

  /** A test's own definition stands as written, whatever the application's file or variables say. */
  layers(found: Layers): Layers {
    const replaced = new Set(Object.keys(pipelinesIn(this.given)).map(fold));
    const filter = (layer: Layer | undefined, testsOwn: unknown): Layer | undefined =>
      layer && testsOwn === undefined
        ? { ...layer, patches: layer.patches.filter(({ name }) => !replaced.has(fold(name))) }
        : layer;
    return {
      ...found,
      file: filter(found.file, this.given.configFile),
      environment: filter(found.environment, this.given.env),
    };
  }

  entries(found: Entry[], needed: string[] | undefined): Entry[] {
    // The root's entries, which hold the test's, come before those of features.
    const replaced = pipelinesIn(this.given);
    const entries = found.filter(
      (entry) =>
        !Object.hasOwn(replaced, entry.name) ||
        entry === found.find(({ name }) => name === entry.name),
    );
    return needed ? withStandIns(entries, needed) : entries;
  }

  layout(planned: Layout): Layout {
    if (this.given.bypass) return { label: planned.label, links: [] };
    return this.noWaiting?.layout(planned) ?? planned;
  }

  attach(runtime: Runtime): void {
    this.recorded.listenTo(runtime.environment.events);
    this.attached(runtime);
  }
}
