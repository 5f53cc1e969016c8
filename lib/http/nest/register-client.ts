import { configError } from '../../core/errors.js';
import { promiseOf } from '../../core/outcome.js';
import { show } from '../../core/util/show.js';
import { ignore } from '../../core/util/values.js';
import type { Feature, Features } from '../../nest/features.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { PipelineBuilder } from '../../pipeline/pipeline-builder.js';
import type { HttpRequestDetails } from '../http.options.js';
import { standardHttp } from '../standard.js';
import { checkClientOptions, type HttpClientOptions, pathOf } from './client-options.js';
import { createClient } from './create-client.js';
import type { HttpClient } from './http-client.js';

type Choose = (request: HttpRequestDetails) => unknown;

/** The names of each application's clients. */
const taken = new WeakMap<Features, Set<string>>();

/** Checks a client's options, and tells the application which pipeline it brings or needs. */
export function registerClient(
  features: Features,
  feature: Feature,
  name: string,
  given: unknown,
): HttpClient {
  const names = taken.get(features) ?? new Set();
  if (names.has(name)) {
    throw configError(
      pathOf(name),
      'is registered twice; rename one, or register it in one module that exports ResilienceHttpModule',
    );
  }
  checkClientOptions(given, name);
  const options = given as HttpClientOptions;
  const { pipeline = standardHttp() } = options;
  const path = `${pathOf(name)}.pipeline`;
  const chooses = typeof pipeline === 'function' && !isBuilderFunction(pipeline);
  const isName = typeof pipeline === 'string';

  const client = createClient(
    name,
    options,
    chooses
      ? chosenBy(pipeline as Choose, features, path)
      : () => features.handle(isName ? pipeline : name),
  );
  features.add(
    feature,
    { pipelines: chooses || isName ? {} : { [name]: pipeline } },
    isName ? { name: pipeline, path } : undefined,
  );
  taken.set(features, names.add(name));
  return client;
}

/** Tells the two kinds of function apart by the first thing that one reads, and stops it there. */
function isBuilderFunction(pipeline: (given: never) => unknown): boolean {
  let first: PropertyKey | undefined;
  const get = (_: object, key: PropertyKey): never => {
    first ??= key;
    throw new Error('Stopped, as this call was only to tell what kind of function it is');
  };
  if (pipeline.length > 0) promiseOf(pipeline, new Proxy({}, { get }) as never).catch(ignore);
  return first !== undefined && Object.hasOwn(PipelineBuilder.prototype, first);
}

function chosenBy(choose: Choose, features: Features, path: string) {
  return (request: HttpRequestDetails): Pipeline => {
    const name = choose(request);
    if (typeof name === 'string') return features.get(name);
    throw configError(path, `must return a pipeline's name, found ${show(name)}`);
  };
}
