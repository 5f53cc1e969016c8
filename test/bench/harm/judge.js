import { PHASES, run, SETTLING } from './run.js';
import { definitionOf } from './scenarios.js';

/** What the worst scenario should serve, in percent. */
export const TARGETS = { healthy: 99.5, unrelated: 90, overload: 75, healed: 99 };

const MIN_LIMIT = 2;

const percent = (part, whole) => (part >= whole ? 100 : (100 * part) / whole);

/** Runs a scenario with its limits and without, and gives the figures that apply to it. */
export async function judge(scenario) {
  const { timeout, trouble, limits, replicas } = scenario;
  const ours = await run(scenario, definitionOf(scenario));
  const twin = await run(scenario, { timeout });
  const { healthy, healed } = ours;
  const isAdaptive = limits.startsWith('adaptive');
  const figures = {
    // From the very first call, since a limit has no excuse while all is well.
    healthy: percent(healthy.served + healthy.early.served, healthy.calls + healthy.early.calls),
    // Fixed limits can leave the dependency a backlog, as no limit does, that outlasts the trouble.
    healed: percent(healed.served, limits === 'queues' ? twin.healed.served : healed.calls),
  };
  // Breakers and fixed limits refuse calls during trouble on purpose.
  if (!isAdaptive) return figures;

  // Where hardly anything can be served, a ratio would be noise.
  if (!trouble.isOverload && twin.trouble.served >= twin.trouble.calls / 20) {
    figures.unrelated = percent(ours.trouble.served, twin.trouble.served);
  }
  // No limit helps if the replicas' lowest limits together are more than the dependency can take.
  const fitting = (ours.trouble.capacity / (PHASES.trouble - SETTLING)) * (timeout / 2);
  if (trouble.isOverload && fitting >= MIN_LIMIT * replicas) {
    figures.overload = percent(ours.trouble.served, ours.trouble.capacity);
    figures.overloadWithout = percent(twin.trouble.served, twin.trouble.capacity);
  }
  return figures;
}
