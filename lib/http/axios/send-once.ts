import type { AxiosResponse, Config, Instance } from './axios.types.js';

/** Runs the adapter, and nothing else. */
export function sendOnce(bare: Instance, config: Config): Promise<AxiosResponse> {
  return bare.request({ ...config, transformRequest: [], transformResponse: [] });
}
