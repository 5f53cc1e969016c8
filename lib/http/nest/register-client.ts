import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import type { Feature } from '../../nest/runtime/definitions.js';
import type { Runtime } from '../../nest/runtime/runtime.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import type { HttpRequestInfo } from '../http.options.js';
import { standardHttp } from '../standard.js';
import { checkClientOptions, type HttpClientOptions, pathOf } from './client-options.js';
import { createClient } from './create-client.js';
import type { HttpClient } from './http-client.js';

/** The names of each application's clients. */
const taken = new WeakMap<Runtime, Set<string>>();

/** Checks a client's options, and tells the application which pipeline it brings or needs. */
export function registerClient(
  runtime: Runtime,
  feature: Feature,
  name: string,
  given: unknown,
): HttpClient {
  const names = taken.get(runtime) ?? new Set();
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
      ? chosenBy(pipeline, runtime, path)
      : () => runtime.registry.handle(typeof pipeline === 'string' ? pipeline : name),
  );
  runtime.addFeature(
    feature,
    { pipelines: typeof pipeline === 'object' ? { [name]: pipeline } : {} },
    typeof pipeline === 'string' ? { name: pipeline, path } : undefined,
  );
  taken.set(runtime, names.add(name));
  return client;
}

function chosenBy(choose: (request: HttpRequestInfo) => unknown, runtime: Runtime, path: string) {
  return (request: HttpRequestInfo): Pipeline => {
    const name = choose(request);
    if (typeof name === 'string') return runtime.get(name);
    throw configError(path, `must return a pipeline's name, found ${show(name)}`);
  };
}
