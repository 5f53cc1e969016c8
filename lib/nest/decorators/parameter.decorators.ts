import { Inject } from '@nestjs/common';
import { configError } from '../../core/errors.js';
import { specOf } from '../methods/method-spec.js';
import type { PipelineName } from '../pipeline-names.js';
import { getPipelineToken } from '../tokens.js';

function fill(decorator: string, list: 'signalIndexes' | 'contextIndexes'): ParameterDecorator {
  return (prototype, key, index) => {
    if (key === undefined || typeof prototype === 'function') {
      const { name } = prototype as { name: string };
      throw configError(name, `@${decorator}() goes on a parameter of an instance method`);
    }
    specOf(prototype, key)[list].push(index);
  };
}

/**
 * Fills the parameter with the attempt's signal. A signal that the caller passes there aborts the
 * call.
 *
 * @example
 * `@Timeout('2s') async read(@Signal() signal?: AbortSignal) {}`
 */
export function Signal(): ParameterDecorator {
  return fill('Signal', 'signalIndexes');
}

/**
 * Fills the parameter with the attempt's `ResilienceContext`.
 *
 * @remarks
 * A call that is passed a context here follows its abort and deadline. Its idempotency key comes
 * from its place among the outer attempt's calls of this method. A method that passes its caller's
 * context on, with no `@CallContext()` of its own, gives each of its own retries a new key.
 *
 * A decorated override's call to `super` is such an inner call too.
 *
 * @example
 * `@Retry() async charge(@CallContext() context?: ResilienceContext) {}`
 */
export function CallContext(): ParameterDecorator {
  return fill('CallContext', 'contextIndexes');
}

/**
 * Injects a named `Pipeline`. An unknown name fails start-up.
 *
 * @example
 * `constructor(@InjectPipeline('payments') private payments: Pipeline) {}`
 */
export function InjectPipeline(name: PipelineName): PropertyDecorator & ParameterDecorator {
  return Inject(getPipelineToken(name));
}
