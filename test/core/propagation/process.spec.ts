import { usePrograms } from '../../support/program.js';

describe('background work', () => {
  const runProgram = usePrograms({ withNest: true });

  it('is aborted without an unhandled rejection if nobody awaits it', async () => {
    const lines = await runProgram(`
      import 'reflect-metadata';
      import { NestFactory } from '@nestjs/core';
      import { PipelineProvider, ResilienceModule } from './index.js';
      const pipelines = { outer: { timeout: 5 }, inner: {} };
      const root = ResilienceModule.forRoot({ pipelines, propagation: true });
      const app = await NestFactory.createApplicationContext(root, { logger: false });
      const run = (name, work) => app.get(PipelineProvider).get(name).execute(work);
      const pause = () => new Promise((done) => setTimeout(done, 20));
      const leak = () => void run('inner', pause);
      await run('outer', () => (leak(), pause().then(leak))).catch(() => pause().then(pause));
      log('alive');
    `);
    expect(lines).toEqual(['alive']);
  });
});
