// Registered symbols, so that the ESM and CommonJS builds agree when both are loaded.
const key = (name: string): symbol => Symbol.for(`nestjs-resilience-pipelines.${name}`);

export const OPTIONS = key('options');
export const RUNTIME = key('runtime');
export const APP_VIEW = key('app-view');
export const FEATURES = key('features');
export const ERROR_MAPPING = key('error-mapping');
export const TEST_HOOKS = key('test-hooks');
export const UNBOUND_RULES = key('unbound-rules');
export const FEATURE = key('feature');
/** Both the provider's token and the setter that receives it. */
export const BINDER = key('binder');
export const BINDING = key('binding');
export const CLASS_USES = key('class-uses');
export const METHODS = key('methods');
/** The metadata of `@Priority` and `@NeverShed`, which the dashboard sets too. */
export const ROUTE_PRIORITY = key('route-priority');

const pipelineTokens = new Map<symbol, string>();

/**
 * The token behind `@InjectPipeline(name)`, for a factory's `inject` or for `overrideProvider`.
 *
 * @example
 * const payments = app.get<Pipeline>(getPipelineToken('payments'));
 */
export function getPipelineToken(name: string): symbol {
  const token = key(`pipeline:${name}`);
  pipelineTokens.set(token, name);
  return token;
}

/** Every token handed out in this process, with its pipeline's name. */
export function knownPipelineTokens(): ReadonlyMap<unknown, string> {
  return pipelineTokens;
}
