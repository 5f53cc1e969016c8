import { defer, mergeMap, throwError } from 'rxjs';
import { configError, type ConfigProblem, ResilienceConfigError } from '../../core/errors.js';
import { createServices } from '../../core/services.js';
import { show } from '../../core/util/show.js';
import { ignore, isObject, isPlainObject } from '../../core/util/values.js';
import { withBareDurations } from '../../pipeline/define/bare-durations.js';
import { Registry } from '../../pipeline/resolve/registry.js';
import { unboundRules } from '../test-hooks.js';
import { BoundClass } from './bound-class.js';
import type { BoundMethod } from './bound-method.js';
import { callAsWritten } from './bypass.js';
import { type MethodSpec, type ReturnKind, returnKindOf } from './method-spec.js';

interface Standalone {
  readonly bound: BoundClass;
  readonly problems: readonly ConfigProblem[];
  readonly generation: symbol | undefined;
}

const HOW_TO_BIND =
  'Import ResilienceModule.forRoot() and let Nest create the instance, or pass the instance to PipelineProvider.bind(). To use a pipeline inside a constructor, call PipelineProvider.get(). ' +
  "In a unit test, add ResilienceTestingModule to the testing module's imports; for an instance made with new, call bypassUnboundInstances() in a set-up file. " +
  "Both come from 'nestjs-resilience-pipelines/testing'.";

/** State for instances that belong to no application, for each concrete class. */
const standalones = new WeakMap<object, Standalone>();

/**
 * Calls a method whose pipeline is not at hand: its application is still starting, or it has none.
 */
export function callUnconnected(
  spec: MethodSpec,
  level: number,
  method: BoundMethod | undefined,
  instance: object,
  args: unknown[],
): unknown {
  if (!method && unboundRules()?.bypass) return callAsWritten(spec, level, instance, args);

  const name = pipelineNamedBy(spec);
  const waiters = method?.owner.waiters;
  if (method && waiters && (name !== undefined || hasCacheStore(spec))) {
    const ready = (): Promise<void> =>
      waiters.until(() => method.connected, method.name, method.signalIn(args));
    return later(method.kindAt(level), ready, () => method.call(level, instance, args));
  }

  const inherits =
    isObject(instance) && Object.prototype.isPrototypeOf.call(spec.prototype, instance);
  const { bound, problems } = standaloneOf(
    inherits ? (Object.getPrototypeOf(instance) as object) : spec.prototype,
  );
  const own = bound.methods.get(spec) as BoundMethod;
  if (own.connected) return own.call(level, instance, args);

  const error =
    name === undefined
      ? new ResilienceConfigError(
          problems.filter(({ path }) => `${path}.`.startsWith(`${own.name}.`)),
        )
      : configError(
          own.name,
          `uses the pipeline ${show(name)}, but cannot look it up, because this instance is not connected to a Nest application. ${HOW_TO_BIND}`,
        );
  if (!returnKindOf(spec)) throw error;
  return failing(own.kindAt(level), error);
}

/** What `call` gives, once `ready` has resolved, in the form that the method returns. */
function later(kind: ReturnKind, ready: () => Promise<void>, call: () => unknown): unknown {
  if (kind === 'promise') return ready().then(call);
  if (kind === 'observable') return defer(ready).pipe(mergeMap(call as () => never));
  return (async function* () {
    await ready();
    return yield* call() as AsyncGenerator<unknown, unknown>;
  })();
}

function failing(kind: ReturnKind, error: Error): unknown {
  if (kind === 'observable') return throwError(() => error);
  return later(kind, () => Promise.reject(error), ignore);
}

function pipelineNamedBy({ uses }: MethodSpec): string | undefined {
  const parents = uses.map(
    ({ kind, inline }) => kind === 'pipeline' && isPlainObject(inline) && inline.extends,
  );
  return [...uses.map(({ name }) => name), ...parents].find((name) => typeof name === 'string');
}

/** Such a cache needs the application, for its store's provider and for the name of its instance. */
function hasCacheStore({ uses }: MethodSpec): boolean {
  return uses.some(({ kind, inline }) => {
    const options = kind === 'pipeline' && isPlainObject(inline) ? inline.cache : inline;
    return isPlainObject(options) && Boolean(options.store);
  });
}

function standaloneOf(prototype: object): Standalone {
  const generation = unboundRules()?.generation;
  let standalone = standalones.get(prototype);
  if (!standalone || standalone.generation !== generation) {
    const bound = new BoundClass(prototype);
    // Chaos stays off: only a module's options can enable it.
    const registry = new Registry(createServices({ chaos: { open: false } }));
    const { resolved, problems } = registry.resolve(withBareDurations(bound.declare()));
    registry.commit(resolved);
    bound.connect(registry);
    standalones.set(
      prototype,
      (standalone = { bound, problems: [...bound.problems(), ...problems], generation }),
    );
  }
  return standalone;
}
