// Who makes the values of each exported type, which decides how the type may grow. Declarations
// cannot tell: `next` takes a context that only the library makes, and `standardHttp` returns options.

/** Users write these values, so the type may come to accept more. */
export const SUPPLIED = 'supplied';
/** The library hands these values out, so the type may come to offer more. */
export const READ = 'read';

const SUPPLIED_TYPES = [
  /Options$/,
  /^Chaos(Generator|Manager)$/,
  /^Pipeline(Definition|Name)$/,
  /^(Strategy|StrategyExecutor|StreamFollower)$/,
  /^(CacheStore|Duration|HttpEndpointGroup|MeteringEnricher|ResilientRequestInit|ShouldHandle)$/,
  /^Scenario(Name|Phase)?$/,
];

const READ_TYPES = [
  /(Arguments|Context|Description)$/,
  /^(Typed)?Resilience(Decorator|Event|EventBase|EventData|HealthStatus|Store)$/,
  /^(HttpAttempt|HttpRequestDetails|HttpRequestInfo|Next|ResilientFetch|Saga|SagaFailure|StrategyHost)$/,
  /^(Exploration|ExploredRun|PhaseResult|SimulatedSecond|Simulation|SimulationRun)$/,
];

/** A type in neither list, such as `Clock` or `Outcome`, is held to the rules of both roles. */
export function rolesOf(name) {
  if (SUPPLIED_TYPES.some((pattern) => pattern.test(name))) return [SUPPLIED];
  return READ_TYPES.some((pattern) => pattern.test(name)) ? [READ] : [SUPPLIED, READ];
}

/** The role of a function's parameters, given the function's. */
export const opposite = (role) => (role === READ ? SUPPLIED : READ);
