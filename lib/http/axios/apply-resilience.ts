import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import { perform } from '../request-rules.js';
import type { HttpPipeline, HttpResilienceOptions } from '../http.options.js';
import { isLocal } from '../request-info.js';
import { type ClientSettings, settingsOf } from '../settings.js';
import { AxiosTransport, isAttempt } from './axios-transport.js';
import type { AxiosInstanceLike, AxiosResponse, Config, Instance } from './axios.types.js';
import { deferTransforms } from './data.js';
import { deliver } from './delivery.js';
import { sendOnce } from './send-once.js';

/** A property of our adapter that holds the adapter it wraps. */
const INNER = Symbol.for('nestjs-resilience-pipelines.axios.adapter');
/** A property of an instance's request interceptors, which holds what ours does. */
const PREPARE = Symbol.for('nestjs-resilience-pipelines.axios.prepare');

type Prepare = (config: Config) => Config;

/**
 * Sends every request of this axios instance, and of no other, through the pipeline. It works at
 * the adapter, so interceptors and transforms run once for a request. Applying again replaces the
 * earlier pipeline.
 *
 * @remarks
 * Only the result of a `data` function is transformed for each attempt. `signal` and `cancelToken`
 * end the whole request with axios's `CanceledError`. An instance made from this one has no
 * pipeline, but an error's `config` keeps it wherever it is sent again. Giving `endpoints` to the
 * global axios draws a warning.
 *
 * A fallback may return `{ status, data }`. Any other value becomes the body of a 200.
 *
 * Under `cache` or `dedupe`, each caller's transforms and `validateStatus` run on a copy of the
 * response. Put `responseType` in the key if callers differ in it. A streamed response is refused.
 *
 * Axios is an optional peer, and is tested from 1.7.0. A `fetch` adapter that is too old for
 * `env.fetch` hides its redirects, so they are followed here in its place. Inside another library's
 * adapter that is not possible, and a POST without a key is never repeated.
 *
 * @throws ResilienceConfigError with every mistake in the definition or the options.
 *
 * @example
 * const client = applyResilience(axios.create({ baseURL: url }), standardHttp());
 */
export function applyResilience<T extends AxiosInstanceLike>(
  axiosInstance: T,
  pipeline: HttpPipeline,
  options: Omit<HttpResilienceOptions, 'fetch'> = {},
): T {
  const instance = axiosInstance as unknown as Instance;
  if (typeof instance?.create !== 'function' || !instance.interceptors) {
    const message = `expected one from axios.create(), or HttpService.axiosRef, found ${show(instance)}`;
    throw configError('axiosInstance', message);
  }
  const client = settingsOf(pipeline, options, instance.defaults.baseURL);
  if ((options as HttpResilienceOptions).fetch)
    throw configError('options.fetch', 'is for resilientFetch; axios takes one as `env.fetch`');

  if (client.endpoints && 'VERSION' in instance) {
    process.emitWarning(
      'applyResilience was given the global axios, so every axios.get() in the process now goes to its endpoints. Give it axios.create(), or the axiosRef of HttpModule.register({}).',
    );
  }

  const bare = bareCopyOf(instance);
  intercept(instance, (config) => {
    const { adapter } = config;
    const inner = typeof adapter === 'function' && INNER in adapter ? adapter[INNER] : adapter;
    const wrapper = (config: Config): Promise<AxiosResponse> => adapt(config, inner, bare, client);
    config.adapter = Object.assign(wrapper, { [INNER]: inner });
    deferTransforms(config);
    return config;
  });
  return axiosInstance;
}

/** An interceptor belongs to one instance, while `axios.create()` would inherit a default adapter. */
function intercept(instance: Instance, prepare: Prepare): void {
  const interceptors = instance.interceptors.request as Instance['interceptors']['request'] & {
    [PREPARE]?: Prepare;
  };
  const isFirst = !interceptors[PREPARE];
  interceptors[PREPARE] = prepare;
  if (!isFirst) return;
  const run: Prepare = (config) => (interceptors[PREPARE] as Prepare)(config);
  const add = (): void => void interceptors.use(run, null, { synchronous: true });
  const clear = interceptors.clear.bind(interceptors);
  // Whoever clears their own interceptors does not mean to lose the pipeline.
  interceptors.clear = () => (clear(), add());
  add();
}

/** An instance without defaults or interceptors, to reach the adapters of the user's own axios. */
function bareCopyOf(instance: Instance): Instance {
  const bare = instance.create();
  for (const key of Object.keys(bare.defaults)) Reflect.deleteProperty(bare.defaults, key);
  return bare;
}

async function adapt(
  config: Config,
  adapter: unknown,
  bare: Instance,
  client: ClientSettings,
): Promise<AxiosResponse> {
  // An attempt comes back here through a third-party adapter that wraps ours, and has had its pipeline.
  if (isAttempt(config) || isLocal(config.url ?? '')) return sendOnce(bare, { ...config, adapter });
  const transport = new AxiosTransport(bare, adapter, config);
  try {
    // After an abort, axios itself replaces whatever we throw with its CanceledError.
    return await deliver(await perform(transport, client), config, bare);
  } finally {
    transport.close();
  }
}
