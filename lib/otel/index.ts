export type { MeteringEnricher, ResilienceOtelOptions } from './otel.options.js';
export { type ResilienceOtelAsyncOptions, ResilienceOtelModule } from './resilience-otel.module.js';
