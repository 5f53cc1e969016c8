export { FakeClock } from './fake-clock.js';
export type { Exploration, ExploredRun, ExploreFaultsOptions } from './faults/explore.options.js';
export { exploreFaults, FaultFoundError } from './faults/explore-faults.js';
export type { Fault, FaultPoint, ScheduledFault } from './faults/fault.js';
export { withFault, type WithFaultOptions } from './faults/with-fault.js';
export { RecordedEvents } from './recorded-events.js';
export { ResilienceTestingModule } from './resilience-testing.module.js';
export type { ResilienceTestingOptions } from './testing-options.js';
export { bypassUnboundInstances, resetUnboundInstances } from './unbound-instances.js';
