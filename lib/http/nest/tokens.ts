import { Inject } from '@nestjs/common';

/**
 * The token behind `@InjectHttpClient(name)`, for a factory's `inject` or for `overrideProvider`.
 *
 * @example
 * const stock = app.get<HttpClient>(getHttpClientToken('stock'));
 */
export function getHttpClientToken(name: string): symbol {
  return Symbol.for(`nestjs-resilience-pipelines.http-client:${name}`);
}

/**
 * Injects the `HttpClient` that an imported `ResilienceHttpModule` registers under this name.
 *
 * @example
 * `constructor(@InjectHttpClient('stock') private stock: HttpClient) {}`
 */
export function InjectHttpClient(name: string): PropertyDecorator & ParameterDecorator {
  return Inject(getHttpClientToken(name));
}
