const WINDOW = 30_000;

/**
 * Retry, a sampling breaker and a timeout inlined by hand, as a bound on what a library could reach.
 * It has no signal, context, events or options, and does not keep the caller's async context.
 */
export function create(_, work, { retries, delay, timeout, threshold, breakDuration }) {
  const refused = new Error('The circuit is open');
  let [successes, failures, windowEnd] = [0, 0, 0];
  let openUntil = 0;

  // Attempts share one timeout, so a list in order of arrival is in order of deadline, and one
  // timer serves them all.
  const running = { previous: null, next: null, deadline: Infinity, call: null, probe: false };
  running.previous = running.next = running;
  let timer;

  function leave(attempt) {
    if (attempt.next === null) return false;
    attempt.previous.next = attempt.next;
    attempt.next.previous = attempt.previous;
    attempt.next = null;
    return true;
  }

  function expire() {
    const now = performance.now();
    while (running.next.deadline <= now) failed(running.next, new Error('Timed out'));
    timer = running.next === running ? undefined : setTimeout(expire, running.next.deadline - now);
  }

  function failed(attempt, error) {
    if (!leave(attempt)) return;
    const total = ++failures + successes;
    if (attempt.probe || (total >= threshold && failures >= total / 2))
      openUntil = performance.now() + breakDuration;
    if (attempt.call.retried++ < retries) setTimeout(start, delay, attempt.call);
    else attempt.call.reject(error);
  }

  function succeeded(attempt, result) {
    if (!leave(attempt)) return;
    if (attempt.probe) openUntil = windowEnd = 0;
    successes++;
    attempt.call.resolve(result);
  }

  function start(call) {
    const now = performance.now();
    if (now < openUntil) return call.reject(refused);
    const probe = openUntil !== 0;
    if (probe) openUntil = Infinity;
    if (now >= windowEnd) [successes, failures, windowEnd] = [0, 0, now + WINDOW];

    const { previous } = running;
    const attempt = { previous, next: running, deadline: now + timeout, call, probe };
    previous.next = running.previous = attempt;
    timer ??= setTimeout(expire, timeout);
    work(call.id).then(
      (result) => succeeded(attempt, result),
      (error) => failed(attempt, error),
    );
  }

  return {
    call: (id) => new Promise((resolve, reject) => start({ id, resolve, reject, retried: 0 })),
    refusal: (error) => error === refused,
  };
}
