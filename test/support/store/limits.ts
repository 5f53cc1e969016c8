import { PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';

/** An application with one pipeline, and short ways to call it. */
export async function shop(replica, definition, options = {}) {
  const app = await replica({ pipelines: { shop: definition }, ...options });
  const pipeline = app.get(PipelineProvider).get('shop');
  const call = async (work: any = () => {}, options?) => {
    const outcome = await pipeline.executeOutcome(work, options);
    return outcome.ok ? 'ok' : (outcome.error.code ?? outcome.error.message);
  };
  return {
    app,
    pipeline,
    call,
    calls: (count, work?, options?) =>
      Promise.all(Array.from({ length: count }, () => call(work, options))),
    update: (patch) => app.get(ResilienceControl).update('shop', patch),
    /** Takes a slot, and gives the way to free it. */
    hold: (options?) =>
      new Promise<() => Promise<unknown>>((resolve, reject) => {
        const work = () => new Promise((end) => resolve(() => (end(0), running)));
        const running = pipeline.execute(work, options).catch(reject);
      }),
  };
}

export const passed = (results) => results.flat().filter((result) => result === 'ok').length;
