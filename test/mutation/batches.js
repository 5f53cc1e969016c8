const core = (...names) => names.map((name) => `lib/core/${name}.ts`);
const strategies = (...names) => names.map((name) => `lib/strategies/${name}/*.ts`);
const under = (folder, ...names) => names.map((name) => `${folder}/${name}`);

/** The specs of calls inside calls that start no server. */
const nested = under('propagation', 'cancellation', 'leftovers', 'retries', 'reentry', 'requests');
/** Those that need no application, and no thousands of calls. */
const light = [
  ...under('strategies', 'timeout', 'retry', 'circuit', 'fallback', 'hedging', 'bulkhead', 'rate-'),
  ...under(
    'strategies',
    'queues',
    'overload',
    'cache',
    'dedupe',
    'chaos.',
    'eviction',
    'reporting',
    'carried',
  ),
  'core/',
  'pipeline/',
];

/** Specs on a fake clock. `patience` is how long, in ms, a test may wait before it has failed. */
const quick = { specs: light, patience: 150, concurrency: 3 };

/** These start processes, load the package twice, or take too long to run once for each mutant. */
export const leftOut = [
  'process.spec.ts',
  'redis.spec.ts',
  'limits-at-scale.spec.ts',
  'errors.spec.ts',
  'blocked-loop.spec.ts',
  'circuit-breaker-dense.spec.ts',
  'random-pipelines.spec.ts',
  'random-recovery.spec.ts',
];
export const slowTests = [
  'long after the arithmetic overflows',
  'through 100,000 keys',
  'holds 10,000 unless told otherwise',
  'for any settings and draws',
  'in any tree of calls',
  'forgets a caller who left',
  'tells of trouble once',
  'our mistakes for trouble',
  "a child process's exit code",
  "a model's refused stream",
];

/**
 * In order of importance. A file belongs to the first batch that matches it. A mutant that survives
 * has run every test that reaches it, so each batch names only the specs that are about its files.
 */
export const batches = {
  /** A mutant of these can spoil state that lasts as long as the process, so each gets a new one. */
  singletons: {
    ...quick,
    specs: [
      'core/clock',
      'core/edges',
      'core/messages',
      ...under('propagation', 'leftovers', 'cancellation'),
    ],
    reuse: 1,
    files: core('propagation/ambient', 'time/clock'),
  },
  propagation: {
    ...quick,
    specs: nested,
    files: [...core('propagation/*'), 'lib/strategies/bulkhead/loan.ts'],
  },
  adaptive: {
    ...quick,
    specs: ['strategies/adaptive', 'propagation/requests'],
    files: strategies('bulkhead/adaptive'),
  },
  chaos: {
    ...quick,
    specs: [
      'strategies/chaos',
      'strategies/operated-chaos',
      'strategies/reporting',
      'core/',
      ...under('config', 'chaos-', 'control', 'data-forms'),
    ],
    files: [...strategies('chaos'), 'lib/nest/control/experiment*.ts'],
  },
  queues: {
    ...quick,
    specs: under('strategies', 'queues', 'bulkhead', 'rate-', 'carried', 'overload', 'steady-'),
    files: core('limits/wait-queue', 'limits/run-times', 'limits/queue-options'),
  },
  essentials: {
    ...quick,
    files: [
      ...strategies('retry', 'circuit-breaker', 'timeout'),
      ...core('cancellation/*', 'failure/*', 'results/release'),
    ],
  },
  shared: {
    ...quick,
    // The store's contract waits in real time, and on a busy machine would fail by itself.
    specs: ['store/fleet-', 'cache/'],
    files: [
      'lib/core/store/**/*.ts',
      'lib/core/limits/shared-*.ts',
      'lib/strategies/**/shared{-*,/*}.ts',
    ],
  },
  strategies: { ...quick, files: ['lib/strategies/**/*.ts'] },
  core: { ...quick, files: ['lib/core/**/*.ts'] },
  /** For `--survivors --with applications`: adds the specs that start an application. */
  applications: {
    ...quick,
    specs: [
      ...light,
      ...under('strategies', 'operated-', 'adaptive.'),
      ...nested,
      ...under('config', 'reload', 'layers', 'data-forms', 'chaos-'),
      ...under('nest', 'watch', 'decorators', 'other-decorators', 'first-mistakes', 'startup'),
      'telemetry/diagnostics',
      'testing/fake-clock',
    ],
    files: [],
  },
};
