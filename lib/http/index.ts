export { applyResilience } from './axios/apply-resilience.js';
export { resilientFetch } from './fetch/resilient-fetch.js';
export type {
  HttpAttempt,
  HttpAuthOptions,
  HttpEndpointGroup,
  HttpEndpointOptions,
  HttpRequestDetails,
  HttpRequestInfo,
  HttpRequestOptions,
  HttpResilienceOptions,
  ResilientFetch,
  ResilientRequestInit,
} from './http.options.js';
export {
  getHttpClientToken,
  HttpClient,
  type HttpClientAsyncOptions,
  type HttpClientOptions,
  HttpStatusError,
  InjectHttpClient,
  ResilienceHttpModule,
} from './nest/index.js';
export { standardHedging, standardHttp } from './standard.js';
