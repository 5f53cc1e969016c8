import { usePrograms } from '../../support/program.js';

const run = usePrograms();

describe('in a process of its own', () => {
  it.each([
    'bulkhead: { permitLimit: 1, queueLimit: Infinity, queueTimeout: "1h" }',
    'rateLimiter: { permitLimit: 1000, window: 1, queueLimit: Infinity }',
  ])(
    '100,000 calls keep their order while every other one leaves: %s',
    async (definition) => {
      const lines = await run(`
        const pipeline = createPipeline({ ${definition} });
        const leaving = new AbortController();
        const ran = [];
        const calls = Array.from({ length: 100_000 }, (_, index) =>
          pipeline.executeOutcome(() => ran.push(index), index % 2 ? { signal: leaving.signal } : {}));
        leaving.abort();
        const outcomes = await Promise.all(calls);
        log(outcomes.filter(({ ok }) => ok).length);
        log(ran.every((index, at) => at === 0 || index > ran[at - 1]));`);
      expect(lines).toEqual(['50000', 'true']);
    },
    30_000,
  );

  it('a queued call holds the process open, and spent permits do not', async () => {
    const lines = await run(`
      await createPipeline({ rateLimiter: { permitLimit: 1, window: '1h' } }).execute(() => {});
      const pipeline = createPipeline({ rateLimiter: { permitLimit: 1, window: 50, queueLimit: 1 } });
      for (const name of ['a', 'b']) pipeline.execute(() => log(name));`);
    expect(lines).toEqual(['a', 'b']);
  }, 30_000);
});
