import { setTimeout as sleep } from 'node:timers/promises';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { seededRandom } from '../../lib/core/util/random.js';
import { server } from '../support/http.js';
import { usePrograms } from '../support/program.js';
import { expectNear, lasting, runOf } from './support.js';

const run = usePrograms();

it('agrees within 5 points with an overloaded, flaky server over real HTTP', async () => {
  const definition = {
    retry: { maxRetryAttempts: 1, delay: 50 },
    timeout: '9s',
    bulkhead: { permitLimit: 30 },
  };
  // The dependency has 2.5 s of work queued, so that a busy machine's pauses do not leave it idle.
  const [rate, workers, latency, failureRate, seconds] = [25, 6, 500, 0.2, 10];
  const random = seededRandom(1);
  const freeAt = new Array(workers).fill(0);
  const dependency = await server(({ response }) => {
    if (random() < failureRate) return response.writeHead(503).end();
    const now = performance.now();
    const doneAt = Math.max(now, freeAt.shift()) + latency;
    freeAt.push(doneAt);
    setTimeout(() => response.end(), doneAt - now);
  });

  const send = resilientFetch(createPipeline(definition));
  const call = async (at) => {
    await sleep(at);
    const response = await send(dependency.url);
    await response.text();
    return response.ok ? 'succeeded' : 'failed';
  };
  // The first request loads and compiles the client, which takes long on a busy machine.
  await call(0);
  const warmUps = dependency.count();
  // Uniform times are Poisson arrivals whose number is known.
  const arrivals = seededRandom(2);
  const times = Array.from({ length: rate * seconds }, () => arrivals() * seconds * 1000);
  const fates = await Promise.all(
    times.map((at) =>
      call(at).catch(({ code }) => (code === 'BULKHEAD_FULL' ? 'refused' : 'failed')),
    ),
  );

  const scenario = lasting(seconds * 1000, { rate, workers, latency, failureRate, spread: 0 });
  const runs = await Promise.all([1, 2, 3, 4, 5, 6].map((it) => runOf(definition, scenario, it)));
  const total = (field) => runs.reduce((sum, it) => sum + it[field], 0);
  for (const fate of ['succeeded', 'refused', 'failed']) {
    const real = fates.filter((it) => it === fate).length / fates.length;
    expectNear(total(fate) / total('calls'), real, 0.05);
  }
  expectNear(
    total('attempts') / total('calls'),
    (dependency.count() - warmUps) / fates.length,
    0.08,
  );
}, 60_000);

it('leaves nothing that keeps the process alive, even with calls still waiting', async () => {
  const lines = await run(`
    const { simulate } = await import('./simulate/index.js');
    const payments = {
      totalTimeout: '2h',
      retry: { delay: '1h' },
      circuitBreaker: { shared: true },
      bulkhead: { permitLimit: 2, queueLimit: 50, shared: true },
    };
    const scenario = { replicas: 2, failureRate: 0.5, phases: [{ duration: '5s' }] };
    const { runs } = await simulate({ pipelines: { payments }, scenario });
    log(runs[0].failed > 0, process.getActiveResourcesInfo().includes('Timeout'));`);
  expect(lines).toEqual(['true false']);
});
