import { type FactoryProvider, Logger } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { providersOf } from './discovery.js';
import { RUNTIME } from './tokens.js';

/** Warns, and does not refuse: an application that uses only inline options runs without a root. */
export const missingRootWarning: FactoryProvider = {
  provide: Symbol('ResilienceRootCheck'),
  inject: [ModulesContainer],
  useFactory(modules: ModulesContainer): void {
    if (providersOf(modules, RUNTIME).length > 0) return;
    new Logger('Resilience').warn(
      'ResilienceModule is imported without forRoot(), so it provides nothing: no named pipelines, injectables or error mapping. Import ResilienceModule.forRoot() once, in the root module.',
    );
  },
};
