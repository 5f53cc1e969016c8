import * as fc from 'fast-check';
import { MemoryStore, PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { boom } from '../support/calls.js';
import { FakeClock } from '../support/clock.js';
import { testingModule } from '../support/nest.js';
import {
  addKind,
  between,
  cycle,
  delay,
  KINDS,
  maybe,
  ms,
  STRATEGIES,
} from '../support/random-strategies.js';

const breaker = fc
  .tuple(
    fc.oneof(
      fc.record({ consecutiveFailures: between(1, 3) }),
      fc.record({ failureRatio: fc.constantFrom(0.1, 0.5), minimumThroughput: between(1, 4) }),
    ),
    fc.record({
      breakDuration: ms,
      halfOpenProbes: between(1, 3),
      probeTimeout: maybe(between(1, 20)),
      slowCallDuration: maybe(between(60, 100)),
      shouldHandle: fc.constantFrom(
        undefined,
        ({ byDefault }) => byDefault,
        async ({ byDefault }) => byDefault,
      ),
    }),
  )
  .map(([threshold, rest]) => ({ ...threshold, ...rest }));

const scenarios = fc.record({
  settings: fc.record({ ...STRATEGIES, circuitBreaker: breaker }),
  others: fc.shuffledSubarray(KINDS.filter((kind) => kind !== 'circuitBreaker')),
  breakerAt: fc.nat(10),
  builder: fc.boolean(),
  /** How many calls through the same pipeline lie around the one that reaches the dependency. */
  depth: between(0, 2),
  passesSignal: fc.boolean(),
  draws: fc.array(between(0, 99), { minLength: 5 }),
  attempts: fc.array(
    fc.record({ takes: fc.constantFrom(0, 10, 40, 500), fails: fc.boolean(), heeds: fc.boolean() }),
    { minLength: 3 },
  ),
  calls: fc.array(
    fc.record({ gap: fc.constantFrom(0, 0, 10, 30, 100), abortAfter: maybe(delay) }),
    {
      minLength: 6,
      maxLength: 20,
    },
  ),
});

/** Shorter than every timeout above, and longer than many a `probeTimeout`. */
const HEALTHY_LATENCY = 8;
/** Healthy calls come this far apart, which no rate limit refuses, and one of so many must be served. */
const [GAP, WITHIN] = [250, 12];

function definitionOf({ settings, others, breakerAt, builder, depth }, shared) {
  // A nested call needs a permit for each level, or no dependency is healthy enough to serve it.
  const roomy = (limit) => ({ ...limit, permitLimit: limit.permitLimit * (depth + 1) });
  const options = {
    ...settings,
    circuitBreaker: { ...settings.circuitBreaker, shared },
    // Outer calls that hold every slot would wait for ever for their inner ones, as the manual warns.
    bulkhead: roomy({
      ...settings.bulkhead,
      queueTimeout: settings.bulkhead.queueTimeout ?? (depth > 0 ? 80 : undefined),
    }),
    rateLimiter: roomy(settings.rateLimiter),
    // Each level would multiply the attempts that start at once, past any number of permits.
    hedging:
      depth > 0 ? { ...settings.hedging, delay: 10 + settings.hedging.delay } : settings.hedging,
  };
  const kinds = others.toSpliced(breakerAt, 0, 'circuitBreaker');
  if (builder) return (chain) => kinds.forEach((kind) => addKind(chain, kind, options[kind]));
  return Object.fromEntries(kinds.map((kind) => [kind, options[kind]]));
}

async function play(scenario, shared) {
  const clock = new FakeClock();
  const [draw, nextAttempt] = [cycle(scenario.draws), cycle(scenario.attempts)];
  let healthy = false;
  const random = () => (healthy ? 0.99 : draw() / 100);
  const definition = definitionOf(scenario, shared);
  const options = {
    clock,
    random,
    store: new MemoryStore(),
    telemetry: false,
    chaos: { enabled: true },
    pipelines: { definition },
  };
  const app =
    shared &&
    (await (
      await testingModule({ imports: [ResilienceModule.forRoot(options)] }).compile()
    ).init());
  const pipeline = app
    ? app.get(PipelineProvider).get('definition')
    : createPipeline(definition, { clock, random });

  const dependency = ({ signal, operationKey }) =>
    new Promise((resolve, reject) => {
      const { takes, fails, heeds } = healthy ? { takes: HEALTHY_LATENCY } : nextAttempt();
      const cancel = clock.schedule(() => (fails ? reject(boom) : resolve(operationKey)), takes);
      if (heeds) signal.addEventListener('abort', () => (cancel(), reject(signal.reason)));
    });
  // Each call has keys of its own, so that no cache or dedupe can answer for the dependency.
  const call = (id, depth, signal?) =>
    pipeline.execute(
      (context) =>
        depth === 0
          ? dependency(context)
          : call(id, depth - 1, scenario.passesSignal ? context.signal : undefined),
      { signal, operationKey: `${id}.${depth}` },
    );

  for (const [index, { gap, abortAfter }] of scenario.calls.entries()) {
    const caller = new AbortController();
    call(index, scenario.depth, caller.signal).catch(() => {});
    if (abortAfter !== undefined) clock.schedule(() => caller.abort(), abortAfter);
    if (gap) await clock.advance(gap);
  }

  healthy = true;
  const served = [];
  for (let index = 0; index < WITHIN + 3; index++) {
    const id = `healthy ${index}`;
    call(id, scenario.depth).then(
      (result) => (served[index] = result === `${id}.0`),
      () => {},
    );
    await clock.advance(GAP);
  }
  const seen = { served: served.slice(WITHIN), state: pipeline.circuitState };
  await clock.advance('10s');
  if (app) await app.close();
  expect(seen).toEqual({ served: [true, true, true], state: 'closed' });
}

it.each([
  ['local', 400],
  ['shared', 100],
])(
  'serves a healthy dependency again within 3 s of any history, with a %s circuit',
  async (kind, numRuns) => {
    const property = fc.property(scenarios, (scenario) => play(scenario, kind === 'shared'));
    await fc.assert(property, { seed: 12, numRuns, endOnFailure: true });
  },
  120_000,
);
