import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import { perform } from '../http-call.js';
import type { HttpPipeline, HttpResilienceOptions } from '../http.options.js';
import { type ClientSettings, settingsOf } from '../settings.js';
import { AxiosTransport, isAttempt, sendOnce } from './axios-transport.js';
import type { AxiosInstanceLike, AxiosResponse, Config, Instance } from './axios.types.js';
import { deferTransforms } from './data.js';
import { deliver } from './delivery.js';

/** A property of our adapter that holds the adapter it wraps. */
const INNER = Symbol.for('nestjs-resilience-pipelines.axios.adapter');
/** A property of an axios instance that holds the function to remove our interceptor. */
const EJECT = Symbol.for('nestjs-resilience-pipelines.axios.eject');

/**
 * Sends every request of an axios instance through the pipeline. It works at the adapter, so
 * interceptors and transforms run once for a request. Applying again replaces the earlier pipeline.
 * @throws ResilienceConfigError with every mistake in the definition or the options.
 */
export function applyResilience<T extends AxiosInstanceLike>(
  axiosInstance: T,
  pipeline: HttpPipeline,
  options: Omit<HttpResilienceOptions, 'fetch'> = {},
): T {
  const instance = axiosInstance as unknown as Instance & { [EJECT]?: () => void };
  if (typeof instance?.create !== 'function' || !instance.interceptors) {
    const message = `expected one from axios.create(), or HttpService.axiosRef, found ${show(instance)}`;
    throw configError('axiosInstance', message);
  }
  const client = settingsOf(pipeline, options, instance.defaults.baseURL);
  if ((options as HttpResilienceOptions).fetch)
    throw configError('options.fetch', 'is for resilientFetch; axios takes one as `env.fetch`');

  const bare = bareCopyOf(instance);
  const wrap = (adapter: unknown): unknown => {
    const isOurs = typeof adapter === 'function' && INNER in adapter;
    const inner = isOurs ? adapter[INNER] : adapter;
    const wrapper = (config: Config): Promise<AxiosResponse> => adapt(config, inner, bare, client);
    return Object.assign(wrapper, { [INNER]: inner });
  };
  const own = (instance.defaults.adapter = wrap(instance.defaults.adapter));

  // A request may name an adapter of its own, and must not lose its protection by that.
  const prepare = (config: Config): Config => {
    if (config.adapter !== own) config.adapter = wrap(config.adapter);
    deferTransforms(config);
    return config;
  };
  const interceptors = instance.interceptors.request;
  instance[EJECT]?.();
  const id = interceptors.use(prepare, null, { synchronous: true });
  instance[EJECT] = () => interceptors.eject(id);
  return axiosInstance;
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
  // Re-entered through a third-party adapter that wraps ours: do not run the pipeline twice.
  if (isAttempt(config)) return sendOnce(bare, { ...config, adapter });
  const transport = new AxiosTransport(bare, adapter, config);
  try {
    // After an abort, axios itself replaces whatever we throw with its CanceledError.
    return deliver(await perform(transport, client), config);
  } finally {
    transport.close();
  }
}
