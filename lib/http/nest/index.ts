export type { HttpClientAsyncOptions, HttpClientOptions } from './client-options.js';
export { HttpClient } from './http-client.js';
export { ResilienceHttpModule } from './resilience-http.module.js';
export { getHttpClientToken, InjectHttpClient } from './tokens.js';
export { HttpStatusError } from './http-status.error.js';
