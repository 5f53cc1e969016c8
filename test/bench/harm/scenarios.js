// Generates the scenarios by which a pipeline is compared with its twin, which has no limits.

export function seeded(seed) {
  let state = Math.imul(seed, 0x9e3779b9);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** What each kind of trouble changes. `excess` is the load that it brings, as a multiple of capacity. */
const TROUBLES = {
  'fewer workers': ({ excess, use }) => ({ isOverload: true, capacity: use / excess }),
  'more traffic': ({ excess, use }) => ({ isOverload: true, load: excess / use }),
  'slower and full': ({ excess, use }) => ({ isOverload: true, slowdown: excess / use }),
  'slower at the same capacity': ({ between }) => {
    const slowdown = between(2, 8);
    return { slowdown, capacity: slowdown };
  },
  'a share hangs': ({ between }) => ({ hangs: between(0.05, 0.7) }),
  'a share of 503s': ({ between }) => ({ failures: between(0.1, 0.9) }),
  'a full hang': () => ({ hangs: 1 }),
};

const LIMITS = ['adaptive', 'adaptive', 'adaptive with a queue', 'everything', 'queues'];

/** @param mostRate Bounds the calls a second, and so the time that a run takes. */
export function scenarioOf(seed, mostRate = 400) {
  const random = seeded(seed);
  const between = (least, most) => least * (most / least) ** random();
  const oneOf = (choices) => choices[Math.floor(random() * choices.length)];

  const rate = between(20, mostRate);
  const latency = between(20, 250);
  const spread = oneOf([0.1, 0.3, 0.5, 0.8]);
  // The share of calls that belong to a second, slower operation, and how much slower that is.
  const [slowShare, slowness] = random() < 0.3 ? [between(0.05, 0.3), between(2, 5)] : [0, 1];
  const quick = latency / (1 - slowShare + slowShare * slowness);
  // A timeout that a healthy call all but never meets, and sometimes only just.
  const slowest = quick * slowness * Math.exp(3.5 * spread) + latency / 2;
  const timeout =
    random() < 0.15 ? undefined : Math.min(between(1.2, 6) * slowest, Math.max(5000, slowest));
  const busy = (rate * latency) / 1000;
  const workers = Math.ceil(Math.max(busy / between(0.3, 0.8), busy + 3 * Math.sqrt(busy) + 1));

  const kinds = Object.keys(TROUBLES);
  const kind = kinds[seed % kinds.length];
  const trouble = TROUBLES[kind]({ between, excess: between(1.2, 4), use: busy / workers });
  return {
    ...{ seed, rate, latency, spread, quick, slowShare, slowness, timeout, workers, kind, trouble },
    replicas: oneOf([1, 1, 2, 4, 8]),
    streamShare: random() < 0.2 ? 0.1 : 0,
    ignoresSignal: random() < 0.3,
    // Whether the dependency skips a request whose caller has left. Most do not.
    dropsAbandoned: random() < 0.25,
    // Only quick health checks for a minute before the traffic starts.
    hasNight: random() < 0.25,
    // A spell without any call, between the trouble and the healing.
    quiet: oneOf([0, 0, 0, 15_000, 3_600_000]),
    limits: oneOf(LIMITS),
  };
}

/** The pipeline of one replica. Its fixed limits are all well above what healthy traffic needs. */
export function definitionOf({ limits, timeout, rate, latency, streamShare }) {
  const adaptive = { permitLimit: 1_000_000, adaptive: true };
  const rateLimiter = { permitLimit: Math.ceil(2 * rate), window: 1000, queueLimit: 100 };
  if (limits === 'adaptive') return { timeout, bulkhead: adaptive };
  if (limits === 'adaptive with a queue')
    return { timeout, bulkhead: { ...adaptive, queueLimit: 50 } };
  if (limits === 'queues') {
    const permitLimit = Math.ceil(10 + 4 * rate * (latency / 1000 + 3 * streamShare));
    return { totalTimeout: timeout, rateLimiter, bulkhead: { permitLimit, queueLimit: 100 } };
  }
  const circuitBreaker = { minimumThroughput: 20, failureRatio: 0.5, breakDuration: 5000 };
  return { circuitBreaker, rateLimiter, timeout, bulkhead: { ...adaptive, queueLimit: 50 } };
}
