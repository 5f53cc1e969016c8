import { Inject } from '@nestjs/common';

/**
 * The token behind `@InjectHttpClient(name)`, for a factory's `inject` or for `overrideProvider`.
 */
export function getHttpClientToken(name: string): symbol {
  return Symbol.for(`nestjs-resilience-pipelines.http-client:${name}`);
}

/** Injects the `HttpClient` that an imported `ResilienceHttpModule` registers under this name. */
export function InjectHttpClient(name: string): PropertyDecorator & ParameterDecorator {
  return Inject(getHttpClientToken(name));
}
