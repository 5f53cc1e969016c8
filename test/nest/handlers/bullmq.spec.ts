import { BullModule, getQueueToken, Processor, WorkerHost } from '@nestjs/bullmq';
import {
  DelayedError,
  type Job,
  type Queue,
  RateLimitError,
  UnrecoverableError,
  WaitingChildrenError,
  WaitingError,
} from 'bullmq';
import {
  createPipeline,
  ResilienceControl,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { compileModule, tripAtOnce, twice } from '../../support/nest.js';
import { describeWithRedis, useRedis } from '../../support/redis.js';
import { until } from '../../support/until.js';

class CardDeclined extends UnrecoverableError {}

describe("BullMQ's signals", () => {
  it.each([
    new UnrecoverableError('no such customer'),
    new CardDeclined(),
    Object.assign(new UnrecoverableError(), { cause: { code: 'ECONNRESET' } }),
    new DelayedError(),
    new WaitingError(),
    new WaitingChildrenError(),
    new RateLimitError(),
  ])('are not retried, counted or replaced: %s', async (signal) => {
    const pipeline = createPipeline({
      retry: twice,
      circuitBreaker: tripAtOnce,
      fallback: { value: 1 },
    });
    let runs = 0;
    const error = await pipeline.execute(() => (runs++, Promise.reject(signal))).catch((it) => it);
    expect(error).toBe(signal);
    expect([runs, pipeline.circuitState]).toEqual([1, 'closed']);
  });

  it("do not include another package's RateLimitError", async () => {
    const error = Object.assign(new Error('Slow down'), { name: 'RateLimitError' });
    const pipeline = createPipeline({ fallback: { value: 'spare' } });
    expect(await pipeline.execute(() => Promise.reject(error))).toBe('spare');
  });
});

describeWithRedis('a BullMQ processor', () => {
  const redis = useRedis();

  async function work(jobs, run: (job: Job) => Promise<unknown>) {
    const runs: string[] = [];
    @Processor('jobs')
    class Jobs extends WorkerHost {
      @Resilient('jobs')
      async process(job: Job) {
        runs.push(job.name);
        return run(job);
      }
    }
    const app = await compileModule({
      imports: [
        ResilienceModule.forRoot({ pipelines: { jobs } }),
        BullModule.forRoot({ connection: { host: redis.host, port: redis.port } }),
        BullModule.registerQueue({ name: 'jobs' }),
      ],
      providers: [Jobs],
    });
    await app.init();
    return { app, queue: app.get<Queue>(getQueueToken('jobs')), runs };
  }

  it('takes no further job once it drains, and finishes the one that it has', async () => {
    let finish;
    const { app, queue, runs } = await work({}, () => new Promise((done) => (finish = done)));
    await queue.obliterate({ force: true });
    await queue.addBulk(['a', 'b'].map((name) => ({ name, data: {} })));
    await until(() => runs.length > 0);
    const drained = app.get(ResilienceControl).drain();
    finish();
    await drained;
    await until(async () => (await queue.getCompletedCount()) === 1);
    expect([runs, await queue.getWaitingCount()]).toEqual([['a'], 1]);
    await queue.obliterate({ force: true });
  });

  it('delays the jobs that an open circuit refuses, and spends none of their attempts', async () => {
    const circuitBreaker = { consecutiveFailures: 1, breakDuration: 400 };
    const { queue, runs } = await work({ circuitBreaker }, async ({ name }) => {
      if (name === 'a') throw new Error('down');
    });
    await queue.addBulk(['a', 'b', 'c'].map((name) => ({ name, data: {} })));
    await until(async () => (await queue.getCompletedCount()) === 2);
    expect(runs.sort()).toEqual(['a', 'b', 'c']);
    expect((await queue.getFailed()).map(({ name }) => name)).toEqual(['a']);
    for (const job of await queue.getCompleted()) {
      expect(job.attemptsMade).toBe(1);
      expect(job.attemptsStarted).toBeLessThan(4);
    }
  });

  it('fails a job that ran, although its retry was refused', async () => {
    const { queue, runs } = await work({ retry: twice, circuitBreaker: tripAtOnce }, () =>
      Promise.reject(new Error('down')),
    );
    await queue.add('a', {});
    await until(() => queue.getFailedCount());
    expect(runs).toEqual(['a']);
  });

  it('fails an unrecoverable job at once', async () => {
    const { queue, runs } = await work({ retry: twice, fallback: { value: 1 } }, () =>
      Promise.reject(new CardDeclined()),
    );
    await queue.add('a', {}, { attempts: 3 });
    await until(() => queue.getFailedCount());
    expect(runs).toEqual(['a']);
  });

  it('lets a job delay itself, whatever shouldHandle says', async () => {
    const shouldHandle = ({ outcome }) => !outcome.ok;
    const pipeline = {
      retry: { ...twice, shouldHandle },
      fallback: { value: 'spare', shouldHandle },
    };
    const { queue, runs } = await work(pipeline, async (job) => {
      if (job.attemptsStarted > 1) return 'done';
      await job.moveToDelayed(Date.now() + 50, job.token);
      throw new DelayedError();
    });
    await queue.add('a', {});
    const job = await until(async () => (await queue.getCompleted())[0]);
    expect([job.returnvalue, runs]).toEqual(['done', ['a', 'a']]);
  });
});
