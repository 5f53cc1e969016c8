import { printTable, verdict } from '../support/report.js';
import { ratios, withSpread } from '../support/statistics.js';
import { bare, cockatiel, contest, execute, floor, method, opossum, THREE } from './contest.js';

const FIVE = ['totalTimeout', 'retry', 'breaker', 'timeout', 'bulkhead'];

const PROPAGATION = { module: { propagation: true } };

const FIRST_OVER_EACH = { heading: 'First ÷ this', of: (first, each) => ratios(first, each) };
const EACH_OVER_FIRST = { heading: 'This ÷ first', of: (first, each) => ratios(each, first) };

/** @param lines `[name, contender, the most that the line's ratio may be]` */
function row(title, work, lines, comparison = FIRST_OVER_EACH) {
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
      ['Contender', 'ns a call', comparison.heading, 'Target', 'Result'],
      lines.map(([name, , atMost], index) => {
        const times = comparison.of(results[0], results[index]);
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
    ['One record in the SDK', { library: 'record', strategies: [] }, 4],
    ['Ours, without', method(THREE)],
  ]),
  propagation: row(
    'Retry, breaker and timeout, with propagation',
    'succeeds',
    [
      ['Off', method(THREE)],
      ['On', { ...method(THREE), ...PROPAGATION }, 1.5],
      ['Off, one call inside another', { ...method(THREE), nested: true }],
      ['On, one call inside another', { ...method(THREE), ...PROPAGATION, nested: true }],
      [
        "Off, beside the application's own AsyncLocalStorage",
        { ...method(THREE), ownStorage: true },
      ],
      ['On, beside it', { ...method(THREE), ...PROPAGATION, ownStorage: true }],
    ],
    EACH_OVER_FIRST,
  ),
  'chaos-gate': row(
    'Retry, breaker and timeout, and no chaos in the pipeline',
    'succeeds',
    [
      ['Chaos gate closed', method(THREE)],
      ['Chaos gate open', { ...method(THREE), module: { chaos: { enabled: true } } }, 1.1],
    ],
    EACH_OVER_FIRST,
  ),
};
