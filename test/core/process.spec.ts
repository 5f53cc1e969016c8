import { usePrograms } from '../support/program.js';

const run = usePrograms();

describe('in a process of its own', () => {
  it('an idle pipeline lets it exit', async () => {
    expect(
      await run(`
      const pipeline = createPipeline({ totalTimeout: '60d', retry: { delay: '1h' }, circuitBreaker: { consecutiveFailures: 1, breakDuration: '1h' }, timeout: '1h' });
      log(await pipeline.execute(() => sleep(10, 'done')));
      const controller = new AbortController();
      setTimeout(() => controller.abort('left'), 10);
      await pipeline.execute(() => Promise.reject(1), { signal: controller.signal }).catch(log);
      log(pipeline.circuitState);`),
    ).toEqual(['done', 'left', 'open']);
  });

  it('a waiting call holds it open, and abandoned work rejects unnoticed', async () => {
    expect(
      await run(`
      const pipeline = createPipeline({ retry: { delay: 10, maxRetryAttempts: 1 }, circuitBreaker: true, timeout: 20 });
      await pipeline.execute(() => 'leaves the timer idle');
      await pipeline.execute(hang).catch((error) => log(error.code));
      await pipeline.execute(() => new Promise((_, reject) => setTimeout(reject, 60))).catch((error) => log(error.code));`),
    ).toEqual(['TIMEOUT', 'TIMEOUT']);
  });

  it('a failing listener or observer gives a warning and nothing worse', async () => {
    expect(
      await run(`
      const warnings = new Set();
      process.on('warning', (warning) => warnings.add(warning.message));
      const oops = async () => { throw 'oops'; };
      log(await createPipeline({}, { onEvent: oops }).execute(() => 1));
      await sleep(1);
      log(await createPipeline({ fallback: { value: 2, onFallback: oops } }).execute(oops));
      await sleep(1);
      for (const warning of warnings) log(warning);`),
    ).toEqual([
      '1',
      '2',
      expect.stringMatching(/listener.*oops/),
      expect.stringMatching(/Fallback.*oops/),
    ]);
  });

  it("the shared timer ends each call in turn, never early, in its caller's context", async () => {
    expect(
      await run(`
      const storage = new AsyncLocalStorage();
      const pipeline = createPipeline({ timeout: { timeout: 30, onTimeout: () => log(storage.getStore()) } });
      const calls = [];
      for (const [name, work] of [['quick', () => 1], ['a', hang], ['quick', () => 1], ['b', hang], ['c', hang]]) {
        const startedAt = performance.now();
        calls.push(storage.run(name, () => pipeline.execute(work).catch(() => performance.now() - startedAt < 30 && log('early'))));
        await sleep(5);
      }
      await Promise.all(calls);`),
    ).toEqual(['a', 'b', 'c']);
  });

  it('the shared timer serves a call that starts while it fires', async () => {
    expect(
      await run(`
      let left = 2;
      const call = () => pipeline.execute(hang).catch((error) => log(error.code));
      const pipeline = createPipeline({ timeout: { timeout: 5, onTimeout: () => left-- && call() } });
      call();`),
    ).toEqual(['TIMEOUT', 'TIMEOUT', 'TIMEOUT']);
  });

  it('no request is kept alive by a pipeline, a shared signal or an attempt signal', async () => {
    expect(
      await run(`
      const storage = new AsyncLocalStorage();
      const { signal } = new AbortController();
      const kept = (globalThis.kept = [signal]);
      const scenarios = {
        success: [{ retry: true, circuitBreaker: true, timeout: '1h' }, () => 1],
        timeout: [{ retry: { delay: 1 }, timeout: 2 }, hang],
        'kept signal': [{ timeout: '1h' }, (context) => kept.push(context.signal)],
        'open circuit': [{ circuitBreaker: { consecutiveFailures: 1 } }, () => { throw new Error('down'); }],
      };
      for (const [name, [definition, work]] of Object.entries(scenarios)) {
        const pipeline = createPipeline(definition);
        kept.push(pipeline);
        const serve = (request) => storage.run(request, async () => {
          await pipeline.executeOutcome(work, { signal, properties: { request } });
          return new WeakRef(request);
        });
        const reference = await serve({});
        for (let i = 0; i < 3; i++) await sleep(1).then(() => gc());
        log(name, reference.deref() ? 'kept' : 'freed');
      }`),
    ).toEqual(['success freed', 'timeout freed', 'kept signal freed', 'open circuit freed']);
  });
});
