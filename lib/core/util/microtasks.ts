/** More promise steps than lie between the innermost layer of a pipeline and its caller. */
const STEPS = 24;

/**
 * Resolves once the outcomes that have just settled have travelled out through their pipelines. No
 * timer or I/O runs meanwhile. `process.nextTick` would be exact, but fake timers replace it.
 */
export async function afterPendingOutcomes(): Promise<void> {
  for (let step = 0; step < STEPS; step++) await Promise.resolve();
}
