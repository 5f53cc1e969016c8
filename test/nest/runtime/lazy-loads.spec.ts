import { setImmediate } from 'node:timers/promises';
import { LazyModuleLoader } from '@nestjs/core';
import { PipelineProvider, ResilienceModule, Resilient } from 'nestjs-resilience-pipelines';
import { ResilienceHttpModule } from 'nestjs-resilience-pipelines/http';
import { start } from '../../support/nest.js';

function user(pipeline) {
  class User {
    @Resilient(pipeline)
    async run() {
      return pipeline;
    }
  }
  return User;
}

/** A feature whose definitions come when the test says so. */
function slowFeature() {
  const { promise, resolve, reject } = Promise.withResolvers();
  return {
    module: ResilienceModule.forFeatureAsync({ useFactory: () => promise }),
    resolve,
    reject,
  };
}

const defining = (name, definition = {}) => ({
  pipelines: { [name]: { retry: true, ...definition } },
});

async function open() {
  const app = await start(defining('known'));
  /** Begins a load, and lets it get as far as it can. Its `result` is the module or the error's text. */
  async function load(metadata) {
    const result = app
      .get(LazyModuleLoader)
      .load(() => ({ module: class Lazy {}, ...metadata }), { logger: false })
      .catch((error) => error.message);
    await setImmediate();
    return { result };
  }
  return { app, load };
}

describe('a lazy load beside one that waits for its feature', () => {
  async function beside() {
    const { app, load } = await open();
    const [feature, Waiting] = [slowFeature(), user('feature')];
    const { result } = await load({ imports: [feature.module], providers: [Waiting] });
    const finish = async () => {
      feature.resolve(defining('feature'));
      return (await result).get(Waiting).run();
    };
    return { app, load, feature, result, finish };
  }

  it.each([
    ['a class', () => ({ providers: [user('missing')] })],
    [
      'a feature',
      () => ({ imports: [ResilienceModule.forFeature(defining('a', { extends: 'missing' }))] }),
    ],
    [
      'a client',
      () => ({
        imports: [
          ResilienceHttpModule.register({
            name: 'a',
            baseUrl: 'http://127.0.0.1',
            pipeline: 'missing',
          }),
        ],
      }),
    ],
  ])('fails for the mistake of %s of its own, and the other does not', async (_, metadata) => {
    const { load, finish } = await beside();
    expect(await (await load(metadata())).result).toContain("unknown pipeline 'missing'");
    expect(await finish()).toBe('feature');
  });

  it("keeps its pipelines when the other's factory fails", async () => {
    const { app, load, feature, result } = await beside();
    const Own = user('own');
    const imports = [ResilienceModule.forFeature(defining('own'))];
    const loaded = await (await load({ imports, providers: [Own] })).result;

    feature.reject(new Error('no settings'));
    expect(await result).toBe('no settings');
    expect(await loaded.get(Own).run()).toBe('own');
    expect(app.get(PipelineProvider).get('own')).toBeDefined();
  });

  it.each([0, 1])('is judged by its own feature, if load %d ends first', async (first) => {
    const { load } = await open();
    const features = [slowFeature(), slowFeature()];
    const Good = user('good');
    const good = await load({ imports: [features[0].module], providers: [Good] });
    const bad = await load({ imports: [features[1].module], providers: [user('bda')] });

    for (const index of [first, 1 - first]) {
      features[index].resolve(defining(['good', 'bad'][index]));
      await setImmediate();
    }
    expect(await bad.result).toContain("unknown pipeline 'bda'");
    expect(await (await good.result).get(Good).run()).toBe('good');
  });
});

it("waits for a sibling module's feature within one load", async () => {
  const { load } = await open();
  const [feature, User] = [slowFeature(), user('feature')];
  const sibling = { module: class Sibling {}, providers: [User] };
  const { result } = await load({ imports: [feature.module, sibling] });
  feature.resolve(defining('feature'));
  expect(await (await result).get(User, { strict: false }).run()).toBe('feature');
});
