import { changeUnboundRules } from '../nest/test-hooks.js';

/**
 * Runs decorated methods as written on instances that belong to no application, such as
 * `new PaymentsService(mock)`. `@Signal()` and `@CallContext()` parameters are still filled. Call it
 * once, in the test runner's set-up file.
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
 * holds that state, so it would otherwise reach the next test.
 * @example beforeEach(resetUnboundInstances);
 */
export function resetUnboundInstances(): void {
  changeUnboundRules({ generation: Symbol() });
}
