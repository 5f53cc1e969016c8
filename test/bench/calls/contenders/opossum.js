import CircuitBreaker from 'opossum';

/** A breaker with an optional timeout is all there is: opossum has no retry. */
export function create({ strategies }, work, { timeout, threshold, breakDuration }) {
  const breaker = new CircuitBreaker(work, {
    timeout: strategies.includes('timeout') && timeout,
    errorThresholdPercentage: 50,
    volumeThreshold: threshold,
    resetTimeout: breakDuration,
    // Both are on by default, and sort every recent latency once a second.
    rollingPercentilesEnabled: false,
    enableSnapshots: false,
  });
  return {
    // `fire` copies its arguments once more on the way here.
    call: (id) => breaker.call(undefined, id),
    refusal: (error) => error.code === 'EOPENBREAKER',
  };
}
