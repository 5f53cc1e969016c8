export {
  ResilienceHealthIndicator,
  type ResilienceHealthOptions,
  type ResilienceHealthStatus,
} from './resilience.health.js';
