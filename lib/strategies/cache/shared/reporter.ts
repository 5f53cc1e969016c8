import type { ResilienceContext } from '../../../core/context.js';
import type { Host } from '../../../core/host.js';

const QUIET_TIME = 30_000;

/** Raises the event for a fault that every call may meet, at most once in `QUIET_TIME`. */
export function reporter(
  host: Host,
  name: 'OnCacheStoreFailed' | 'OnResultNotStored',
): (error: unknown, context?: ResilienceContext) => void {
  let reportedAt = -Infinity;
  return (error, context) => {
    const now = host.clock.now();
    if (now - reportedAt < QUIET_TIME) return;
    reportedAt = now;
    host.emit(name, 'Warning', context, { error });
  };
}
