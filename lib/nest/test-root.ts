import { randomUUID } from 'node:crypto';
import type { DynamicModule, FactoryProvider, Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { providersOf } from './discovery.js';
import { Binder } from './methods/binder.js';
import { asRoot } from './runtime/providers.js';
import { loadRootConfig } from './runtime/root-config.js';
import { Runtime } from './runtime/runtime.js';
import type { TestHooksSource } from './test-hooks.js';
import { RUNTIME, TEST_HOOKS } from './tokens.js';

/**
 * A global root module that runs the application under test hooks, with or without a real root.
 * @param providers To export beside the root's own.
 */
export function testRoot(
  module: Type,
  hooksFor: TestHooksSource['hooksFor'],
  providers: FactoryProvider[],
): DynamicModule {
  // Where the application has a root of its own, that one makes the runtime, and finds the hooks.
  const runtimeFor = async (modules: ModulesContainer): Promise<Runtime> =>
    providersOf(modules, RUNTIME).some(({ module }) => !module.providers.has(TEST_HOOKS))
      ? Binder.of(modules).whenAttached
      : new Runtime(await loadRootConfig({ env: false }, modules), Binder.of(modules), modules);

  // The id keeps Nest 10, which tells dynamic modules apart by their content, from merging two.
  const hooks = { provide: TEST_HOOKS, useValue: { id: randomUUID(), hooksFor } };
  return asRoot({ module, global: true, providers: [hooks] }, {}, [
    { provide: RUNTIME, useFactory: runtimeFor, inject: [ModulesContainer] },
    ...providers,
  ]);
}
