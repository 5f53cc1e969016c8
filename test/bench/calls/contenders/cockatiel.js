import * as cockatiel from 'cockatiel';

const { handleAll, ConsecutiveBreaker, ConstantBackoff, SamplingBreaker } = cockatiel;

export function create({ strategies, signal }, work, settings) {
  const { retries, delay, timeout, threshold, breakDuration, permits, queued } = settings;
  // Only the aggressive timeout frees the caller from work that ignores its signal, as the others
  // do. By default it also aborts the signal after a success, which is slow and which they do not.
  const limit = (ms) =>
    cockatiel.timeout(ms, { strategy: cockatiel.TimeoutStrategy.Aggressive, abortOnReturn: false });
  const circuit = (breaker) =>
    cockatiel.circuitBreaker(handleAll, { breaker, halfOpenAfter: breakDuration });
  const make = {
    totalTimeout: () => limit(10 * timeout),
    retry: () =>
      cockatiel.retry(handleAll, { maxAttempts: retries, backoff: new ConstantBackoff(delay) }),
    breaker: () =>
      circuit(
        new SamplingBreaker({ threshold: 0.5, duration: 30_000, minimumRps: threshold / 30 }),
      ),
    consecutiveBreaker: () => circuit(new ConsecutiveBreaker(threshold)),
    timeout: () => limit(timeout),
    bulkhead: () => cockatiel.bulkhead(permits, queued),
  };
  const policies = strategies.map((name) => make[name]());
  // `wrap` has a cost of its own, which a single policy need not pay.
  const policy = policies.length === 1 ? policies[0] : cockatiel.wrap(...policies);
  return {
    call: signal
      ? (id) => policy.execute((context) => work(id, context.signal))
      : (id) => policy.execute(() => work(id)),
    refusal: (error) => error.isBrokenCircuitError === true,
  };
}
