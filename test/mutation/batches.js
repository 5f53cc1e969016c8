const core = (...names) => names.map((name) => `lib/core/${name}.ts`);
const strategies = (...names) => names.map((name) => `lib/strategies/${name}/*.ts`);

/** Specs on a fake clock. `patience` is how long, in ms, a test may wait before it has failed. */
const quick = {
  specs: ['strategies/', 'core/', 'pipeline/', 'config/reload.spec.ts'],
  patience: 150,
  concurrency: 2,
};
/** The store's contract on a MemoryStore. It waits in real time, so more of it runs at once. */
const stores = { specs: ['store/'], patience: 2500, concurrency: 6 };

/** These start processes, load the package twice, or take too long to run once for each mutant. */
export const leftOut = [
  'process.spec.ts',
  'limits-at-scale.spec.ts',
  'errors.spec.ts',
  'circuit-breaker-dense.spec.ts',
  'random-pipelines.spec.ts',
];
export const slowTests = ['long after the arithmetic overflows', 'through 100,000 keys'];

/** In order of importance. A file belongs to the first batch that matches it. */
export const batches = {
  essentials: {
    ...quick,
    files: [
      ...strategies('retry', 'circuit-breaker', 'timeout'),
      ...core('cancellation/*', 'failure/*', 'results/release'),
    ],
  },
  shared: {
    ...stores,
    files: [
      'lib/core/store/**/*.ts',
      'lib/core/limits/shared-*.ts',
      'lib/strategies/**/shared{-*,/*}.ts',
    ],
  },
  strategies: { ...quick, files: ['lib/strategies/**/*.ts'] },
  core: { ...quick, files: ['lib/core/**/*.ts'] },
};
