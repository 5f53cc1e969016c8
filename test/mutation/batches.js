import path from 'node:path';

const core = (...names) => names.map((name) => `lib/core/${name}.ts`);
const strategies = (...names) => names.map((name) => `lib/strategies/${name}/*.ts`);
const under = (folder, ...names) => names.map((name) => `${folder}/${name}`);

/** The specs of calls inside calls that start no server. */
const nested = ['core/propagation/', 'nest/propagation/requests'];
const limits = [
  'strategies/bulkhead/bulkhead',
  'strategies/rate-limiter/',
  ...under('core/limits', 'queues', 'run-times', 'overload', 'on-rejected'),
  ...under('core/limits', 'observe-only', 'priority'),
];
const basics = under('core', '', 'cancellation/', 'failure/', 'results/', 'time/');
const contract = under('core/strategy-contract', 'after-work', 'context');
/** Those that need no application, and no thousands of calls. */
const light = [
  ...under('strategies', 'timeout/', 'retry/', 'circuit-breaker/', 'fallback/', 'hedging/'),
  ...limits,
  ...under('strategies', 'cache/', 'dedupe/', 'chaos/'),
  ...basics,
  ...contract,
  ...under('pipeline', '', 'define/', 'run/', 'run/streams/'),
];

/** Specs on a fake clock. `patience` is how long, in ms, a test may wait before it has failed. */
const quick = { specs: light, patience: 150, concurrency: 3 };

/** These start processes, load the package twice, or take too long to run once for each mutant. */
const leftOut = [
  'process.spec.ts',
  'redis.spec.ts',
  'at-scale.spec.ts',
  'errors.spec.ts',
  'blocked-loop.spec.ts',
  'mock-timers.spec.ts',
  'dense-traffic.spec.ts',
  'random-pipelines.spec.ts',
  'random-recovery.spec.ts',
  'harm.spec.ts',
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
  'when no replica has seen enough alone',
  'an hour after its break',
  'are never exceeded by the engine',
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
      ...under('core', 'time/clock', 'cancellation/', 'error-messages'),
      ...under('core', 'failure/matchers', 'results/discarded-results'),
      ...under('core/propagation', 'leftovers', 'cancellation'),
    ],
    reuse: 1,
    files: core('propagation/ambient', 'time/clock'),
  },
  propagation: {
    ...quick,
    specs: nested,
    files: [
      ...core('propagation/*'),
      ...core('limits/reentry'),
      'lib/strategies/bulkhead/held-slot.ts',
    ],
  },
  adaptive: {
    ...quick,
    specs: ['strategies/bulkhead/adaptive', 'nest/propagation/requests'],
    files: [
      'lib/strategies/bulkhead/adaptive-limit.ts',
      'lib/strategies/bulkhead/adaptive-slots.ts',
    ],
  },
  chaos: {
    ...quick,
    specs: [
      'strategies/chaos/',
      ...under('nest', 'control/experiments', 'runtime/chaos-settings'),
      ...basics,
      ...under('config', 'chaos-', 'control', 'data-forms'),
    ],
    files: [...strategies('chaos'), 'lib/nest/control/experiment*.ts'],
  },
  queues: {
    ...quick,
    specs: [...limits, 'pipeline/run/carried-state', 'core/limits/steady-overload'],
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
    specs: [
      ...under('strategies', 'circuit-breaker/shared/', 'rate-limiter/shared/', 'bulkhead/shared-'),
      ...under('core', 'limits/shared-', 'store/roster', 'store/memory/'),
      'strategies/cache/shared/',
      'cache/format-',
    ],
    files: [
      'lib/core/store/**/*.ts',
      'lib/core/limits/shared-*.ts',
      'lib/strategies/**/shared{-*,/*}.ts',
    ],
  },
  strategies: { ...quick, files: ['lib/strategies/**/*.ts'] },
  core: { ...quick, files: ['lib/core/**/*.ts'] },
  /** It has no files of its own, and adds the specs that start an application. */
  applications: {
    ...quick,
    specs: [
      ...light,
      ...under('nest', 'control/experiments', 'telemetry/log-errors'),
      ...under('nest/runtime', 'chaos-settings', 'circuit-view', 'retries-at-shutdown'),
      ...under('nest/runtime', 'running-limits', 'adapter-hooks'),
      'pipeline/resolve/warnings',
      'cli/bounds',
      'strategies/bulkhead/adaptive.',
      ...under('config', 'reload', 'layers', 'data-forms', 'chaos-'),
      ...under('nest', 'decorators/decorators', 'methods/other-decorators'),
      ...under('nest/runtime', 'watch', 'first-mistakes', 'startup'),
      'core/events/diagnostics',
      'testing/fake-clock',
    ],
    files: [],
  },
};

/** The batches whose specs also get each mutant that its own batch has missed. */
export const SECOND_CHANCES = ['applications', 'propagation', 'shared'];

/**
 * The files that a batch's `specs` name. Each is the start of a path, and takes in no subfolder. A
 * spec runs at the place of the first that it matches, so quick ones can be put first.
 */
export function specsOf(batch, files) {
  const chosen = batch.specs.flatMap((start) => {
    const found = files.filter(
      (file) => file.startsWith(start) && !file.includes('/', start.length),
    );
    if (found.length === 0) throw new Error(`No spec starts with test/${start}`);
    return found;
  });
  return [...new Set(chosen)].filter((file) => !leftOut.includes(path.basename(file)));
}
