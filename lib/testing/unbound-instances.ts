import { changeUnboundRules } from '../nest/test-hooks.js';

/**
 * Runs decorated methods as written on instances that belong to no application, such as
 * `new PaymentsService(mock)` or one from an auto-mocking tool. Their options are not checked.
 * `@Signal()` and `@CallContext()` parameters are still filled, unless the test passes a value. Call
 * it once, in Jest's `setupFilesAfterEnv` or Vitest's `setupFiles`.
 * @param bypass `false` brings the decorators back. Default: `true`.
 *
 * @example
 * bypassUnboundInstances();
 */
export function bypassUnboundInstances(bypass = true): void {
  changeUnboundRules({ bypass });
}

/**
 * Forgets the circuits, caches and limits of instances that belong to no application. Their class
 * holds that state, so it would otherwise reach the next test. A decorator that names a pipeline
 * still fails on such an instance.
 * @example beforeEach(resetUnboundInstances);
 */
export function resetUnboundInstances(): void {
  changeUnboundRules({ generation: Symbol() });
}
