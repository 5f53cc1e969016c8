import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import type { Feature, Features } from '../../nest/features.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import type { HttpRequestInfo } from '../http.options.js';
import { standardHttp } from '../standard.js';
import { checkClientOptions, type HttpClientOptions, pathOf } from './client-options.js';
import { createClient } from './create-client.js';
import type { HttpClient } from './http-client.js';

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

  const client = createClient(
    name,
    options,
    typeof pipeline === 'function'
      ? chosenBy(pipeline, features, path)
      : () => features.handle(typeof pipeline === 'string' ? pipeline : name),
  );
  features.add(
    feature,
    { pipelines: typeof pipeline === 'object' ? { [name]: pipeline } : {} },
    typeof pipeline === 'string' ? { name: pipeline, path } : undefined,
  );
  taken.set(features, names.add(name));
  return client;
}

function chosenBy(choose: (request: HttpRequestInfo) => unknown, features: Features, path: string) {
  return (request: HttpRequestInfo): Pipeline => {
    const name = choose(request);
    if (typeof name === 'string') return features.get(name);
    throw configError(path, `must return a pipeline's name, found ${show(name)}`);
  };
}
