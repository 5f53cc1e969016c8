import { isTransient } from '../core/failure/failure.js';
import { failure } from '../core/outcome.js';

export { neverConnected } from '../core/failure/network.js';

/** Whether the same request might succeed a moment later. */
export function isTransientError(error: unknown): boolean {
  return isTransient(failure(error));
}
