export { NeverShed, Priority } from './decorators.js';
export {
  type ResilienceSheddingAsyncOptions,
  ResilienceSheddingModule,
} from './resilience-shedding.module.js';
export type { ResilienceSheddingOptions } from './shedding.options.js';
