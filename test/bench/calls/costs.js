import { printTable, verdict } from '../support/report.js';
import { ratios, withSpread } from '../support/statistics.js';
import { bare, cockatiel, contest, execute, floor, method, opossum, THREE } from './contest.js';

const FIVE = ['totalTimeout', 'retry', 'breaker', 'timeout', 'bulkhead'];

/** @param lines `[name, contender, the most that the first line may cost, in times this one]` */
function row(title, work, lines) {
  return async ({ quick }) => {
    const results = await contest(
      lines.map(([, contender]) => contender),
      {
        work,
        rounds: quick ? 7 : 21,
        warmUp: (worker) => worker.call('cost', 250),
        measure: (worker) => worker.call('cost', 30),
      },
    );
    printTable(
      title,
      ['Contender', 'ns a call', 'First ÷ this', 'Target', 'Result'],
      lines.map(([name, , atMost], index) => {
        const times = ratios(results[0], results[index]);
        const ratio = index === 0 ? '1' : withSpread(times);
        return [name, withSpread(results[index]), ratio, ...verdict(times, { atMost })];
      }),
    );
  };
}

const alone = (title, strategy) =>
  row(title, 'succeeds', [
    ['Ours, `execute`', execute([strategy])],
    ['cockatiel', cockatiel([strategy]), 1],
  ]);

export const costRows = {
  decorated: row('Retry, breaker and timeout: a success', 'succeeds', [
    ['Ours, decorated method', method(THREE)],
    ['opossum (no retry)', opossum(['breaker', 'timeout']), 0.5],
    ['cockatiel', cockatiel(THREE), 0.25],
    ['Inlined by hand', floor],
    ['The work alone', bare],
  ]),
  signal: row('Retry, breaker and timeout: the work reads its signal', 'readsSignal', [
    ['Ours, decorated method', { ...method(THREE), signal: true }],
    ['cockatiel', { ...cockatiel(THREE), signal: true }, 0.6],
  ]),
  retry: alone('Retry alone', 'retry'),
  breaker: alone('Breaker alone, by failure ratio', 'breaker'),
  consecutive: alone('Breaker alone, by consecutive failures', 'consecutiveBreaker'),
  five: row('Bulkhead, two timeouts, retry and breaker', 'succeeds', [
    ['Ours, decorated method', method(FIVE)],
    ['cockatiel', cockatiel(FIVE), 0.25],
  ]),
  refusal: row('Refusal by an open circuit', 'fails', [
    ['Ours, `execute`', execute(['breaker'])],
    ['opossum', opossum(['breaker']), 0.3],
    ['cockatiel', cockatiel(['breaker']), 0.3],
    ['Ours, decorated method with retry and timeout too', method(THREE)],
  ]),
  otel: row('Retry, breaker and timeout, with OpenTelemetry', 'succeeds', [
    ['Ours, recording to the metrics SDK', { ...method(THREE), otel: true }],
    ['Ours, without', method(THREE)],
  ]),
};
