import { randomUUID } from 'node:crypto';
import { type DynamicModule, Module } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { configError } from '../core/errors.js';
import { show } from '../core/util/show.js';
import { isPlainObject } from '../core/util/values.js';
import { providersOf } from '../nest/discovery.js';
import { Binder } from '../nest/methods/binder.js';
import { pipelinesIn } from '../nest/runtime/definitions.js';
import { asRoot } from '../nest/runtime/providers.js';
import { loadRootConfig } from '../nest/runtime/root-config.js';
import { Runtime } from '../nest/runtime/runtime.js';
import { getPipelineToken, RUNTIME, TEST_HOOKS } from '../nest/tokens.js';
import { Harness } from './harness.js';
import { RecordedEvents } from './recorded-events.js';
import type { ResilienceTestingOptions } from './testing-options.js';

@Module({})
class ResilienceTestingRootModule {}

function testingRoot(options: ResilienceTestingOptions): DynamicModule {
  // One module object may serve many applications, and they must share nothing.
  const harnesses = new WeakMap<ModulesContainer, Harness>();
  const hooksFor = (modules: ModulesContainer): Harness => {
    const harness = harnesses.get(modules) ?? new Harness(options, modules);
    harnesses.set(modules, harness);
    return harness;
  };
  // Where the application has a root of its own, that one makes the runtime, and finds our hooks.
  const runtimeFor = async (modules: ModulesContainer): Promise<Runtime> =>
    providersOf(modules, RUNTIME).some(({ module }) => !module.providers.has(TEST_HOOKS))
      ? hooksFor(modules).runtime
      : new Runtime(await loadRootConfig({ env: false }, modules), Binder.of(modules), modules);

  // The id keeps Nest 10, which tells dynamic modules apart by their content, from merging two.
  const providers = [{ provide: TEST_HOOKS, useValue: { id: randomUUID(), hooksFor } }];
  return asRoot({ module: ResilienceTestingRootModule, global: true, providers }, {}, [
    { provide: RUNTIME, useFactory: runtimeFor, inject: [ModulesContainer] },
    {
      provide: RecordedEvents,
      useFactory: (modules: ModulesContainer) => hooksFor(modules).recorded,
      inject: [ModulesContainer],
    },
  ]);
}

/**
 * Stands in for `ResilienceModule` in a test, or takes over the one that an imported module brings.
 * It is global, needs no definitions, and provides `RecordedEvents`. Imported bare, it skips waits.
 */
@Module({ imports: [testingRoot({})] })
export class ResilienceTestingModule {
  static forRoot(options: ResilienceTestingOptions = {}): DynamicModule {
    if (!isPlainObject(options)) {
      const message = `expected an object of options such as { clock }, found ${show(options)}`;
      throw configError('ResilienceTestingModule.forRoot', message);
    }
    // So that a module which is loaded lazily can inject them too.
    Object.keys(pipelinesIn(options)).forEach(getPipelineToken);
    return testingRoot(options);
  }
}
