import { type DynamicModule, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { configError } from '../core/errors.js';
import type { NumberText } from '../core/schema/number-text.js';
import { show } from '../core/util/show.js';
import { isPlainObject } from '../core/util/values.js';
import { pipelinesIn } from '../nest/module-options.js';
import { testRoot } from '../nest/test-root.js';
import { getPipelineToken } from '../nest/tokens.js';
import { Harness } from './harness.js';
import { RecordedEvents } from './recorded-events.js';
import type { ResilienceTestingOptions } from './testing-options.js';

@Module({})
class ResilienceTestingRootModule {}

function testingRoot(options: ResilienceTestingOptions<string>): DynamicModule {
  // One module object may serve many applications, and they must share nothing.
  const harnesses = new WeakMap<ModulesContainer, Harness>();
  const hooksFor = (modules: ModulesContainer): Harness => {
    const harness = harnesses.get(modules) ?? new Harness(options, modules);
    harnesses.set(modules, harness);
    return harness;
  };
  return testRoot(ResilienceTestingRootModule, hooksFor, [
    {
      provide: RecordedEvents,
      useFactory: (modules: ModulesContainer) => hooksFor(modules).recorded,
      inject: [ModulesContainer],
    },
    { provide: Harness, useFactory: hooksFor, inject: [ModulesContainer] },
  ]);
}

/**
 * Stands in for `ResilienceModule` in a test, or takes over the one that an imported module brings.
 * It is global, needs no definitions, and provides `RecordedEvents`. Imported bare, it skips waits.
 *
 * A name with no definition is an empty pipeline in decorators, `@InjectPipeline` and
 * `PipelineProvider.get`, but an error in `extends` or `addPipeline`. Definitions that exist are
 * checked as in production. A pipeline made with `createPipeline` or `PipelineBuilder` keeps its
 * own clock, and is never bypassed.
 *
 * On its own, it ignores `RESILIENCE__…` variables unless it is given `env`. Beside an application's
 * module, in either order, that module's file and variables apply, except to the pipelines that the
 * test defines.
 *
 * To drop the real module with its definitions and its factory, export what `forRoot` or
 * `forRootAsync` returned, and call `.overrideModule(thatValue).useModule(ResilienceTestingModule)`.
 * Nest matches modules by identity, so `overrideModule(ResilienceModule)` does not replace it.
 */
@Module({ imports: [testingRoot({})] })
export class ResilienceTestingModule {
  /**
   * As importing it bare, with options that replace the application's.
   *
   * @example
   * ResilienceTestingModule.forRoot({ clock: new FakeClock() });
   */
  static forRoot<Text extends string = never>(
    options: ResilienceTestingOptions<NumberText<Text>> = {},
  ): DynamicModule {
    if (!isPlainObject(options)) {
      const message = `expected an object of options such as { clock }, found ${show(options)}`;
      throw configError('ResilienceTestingModule.forRoot', message);
    }
    // Create the pipelines' tokens now, so that a lazily loaded module can inject them too.
    Object.keys(pipelinesIn(options)).forEach(getPipelineToken);
    return testingRoot(options);
  }
}
