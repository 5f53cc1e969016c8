export { FakeClock } from './fake-clock.js';
export { RecordedEvents } from './recorded-events.js';
export { ResilienceTestingModule } from './resilience-testing.module.js';
export type { ResilienceTestingOptions } from './testing-options.js';
export { bypassUnboundInstances, resetUnboundInstances } from './unbound-instances.js';
