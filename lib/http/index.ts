export { applyResilience } from './axios/apply-resilience.js';
export { resilientFetch } from './fetch/resilient-fetch.js';
export type {
  HttpAuthOptions,
  HttpEndpointGroup,
  HttpEndpointOptions,
  HttpRequestInfo,
  HttpResilienceOptions,
  ResilientFetch,
  ResilientRequestInit,
} from './http.options.js';
export {
  getHttpClientToken,
  HttpClient,
  type HttpClientAsyncOptions,
  type HttpClientOptions,
  InjectHttpClient,
  ResilienceHttpModule,
} from './nest/index.js';
export { standardHedging, standardHttp } from './standard.js';
