import type { Disagreement, SharedStrategy } from '../../core/store/roster.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { EventLog } from '../telemetry/event-log.js';
import { quote } from '../telemetry/text.js';

const DURATIONS = new Set(['window', 'samplingDuration', 'breakDuration']);

/** The application's strategies that keep state in the store, each with its terms. */
export function sharedStrategiesOf(registry: Registry): SharedStrategy[] {
  const all = new Set(registry.all.flatMap(({ engine }) => engine.strategies));
  return [...all].flatMap(({ owner, stateName: strategy, traits: { sharedTerms: terms } }) =>
    terms ? { key: { pipeline: owner.name ?? '', strategy }, terms } : [],
  );
}

/** Gives a listener that logs each disagreement once. */
export function warningOnce(log: EventLog): (disagreement: Disagreement) => void {
  const written = new Set<string>();
  return (disagreement) => {
    const line = describe(disagreement);
    if (!written.has(line)) log.write('Warning', line);
    written.add(line);
  };
}

function describe({ key, terms, theirs }: Disagreement): string {
  const differences = Object.entries(terms).flatMap(([option, here]) => {
    const there = theirs[option] ?? here;
    const show = (value: string): string =>
      DURATIONS.has(option) && Number.isFinite(Number(value))
        ? `${Number(value)} ms`
        : quote(value);
    return there === here ? [] : `${option} is ${show(here)} here and ${show(there)} there`;
  });
  const apart =
    terms.algorithm !== theirs.algorithm ? ' Each algorithm counts its own permits.' : '';
  return (
    `Another replica has different options for the shared ${key.strategy} of ${quote(key.pipeline)}: ` +
    `${differences.join(', ')}.${apart} That is normal during a deploy. ` +
    'If it is another service, give each store its own prefix.'
  );
}
