import type { AppView } from '../nest/inspect.js';

const REPORT_EVERY = 60_000;

/** Logs at most one error a minute, for something that fails on every call once it is broken. */
export function spacedReporter(app: AppView, what: string): (error: unknown) => void {
  let reportedAt = -Infinity;
  return (error) => {
    if (app.clock.now() - reportedAt < REPORT_EVERY) return;
    reportedAt = app.clock.now();
    app.report(what, error);
  };
}
