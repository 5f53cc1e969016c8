import { createPipeline, PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';
import { boom, script } from '../../support/calls.js';
import { start, twice } from '../../support/nest.js';

it('a standalone pipeline follows each reload of a pipeline that it contains, at any depth', async () => {
  const pipelines = { inner: { retry: twice }, outer: (builder) => builder.addPipeline('inner') };
  const app = await start({ pipelines });
  const middle = createPipeline((it) => it.addPipeline(app.get(PipelineProvider).get('outer')));
  const standalone = createPipeline((it) => it.addPipeline(middle));
  const attempts = [];
  for (const maxRetryAttempts of [2, 4, 0]) {
    await app.get(ResilienceControl).update('inner', { retry: { maxRetryAttempts } });
    const work = script(boom);
    await standalone.executeOutcome(work);
    attempts.push(work.mock.calls.length);
  }
  expect(attempts).toEqual([3, 5, 1]);
});
