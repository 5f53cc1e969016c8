import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { joinPath } from '../core/schema/check.js';
import type { NumberText } from '../core/schema/number-text.js';
import { show } from '../core/util/show.js';
import { isPlainObject } from '../core/util/values.js';
import { type CheckedPipeline, checkOptionsObject } from './define/checked-pipeline.js';
import type { PipelineDefinition } from './define/definition.js';
import type { Pipeline } from './pipeline.js';
import { PipelineBuilder } from './pipeline-builder.js';
import { assemble, type StandaloneOptions } from './standalone.js';

/**
 * Builds a pipeline from a definition, outside any Nest module.
 * @throws ResilienceConfigError with every mistake in the definition.
 *
 * @example
 * const prices = createPipeline({ retry: { delay: '100ms' }, timeout: '2s' });
 * await prices.execute(({ signal }) => fetch(url, { signal }));
 */
export function createPipeline<T = unknown, Text extends string = never>(
  definition: PipelineDefinition<T, NumberText<Text>>,
  options: StandaloneOptions = {},
): Pipeline {
  const problems: ConfigProblem[] = [];
  const path = options.name ?? '';
  const checked = checkDefinition(definition, path, problems);
  if (isPlainObject(definition) && definition.extends !== undefined) {
    const message =
      'createPipeline cannot extend a pipeline by name, because names work only in a ResilienceModule. Spread the other definition into this one instead.';
    problems.push({ path: joinPath(path, ['extends']), message });
  }
  if (!checked || problems.length > 0) throw new ResilienceConfigError(problems);
  return assemble(checked, options);
}

/** Checks a definition of either form. Parts that are unchanged from `previous` are reused. */
export function checkDefinition(
  definition: unknown,
  path: string,
  problems: ConfigProblem[],
  previous?: CheckedPipeline,
): CheckedPipeline | undefined {
  if (isPlainObject(definition)) return checkOptionsObject(definition, path, problems, previous);
  if (typeof definition === 'function') {
    if (previous?.source === definition) return previous.patched?.built ?? previous;
    return PipelineBuilder.follow(definition as () => void, path, problems);
  }
  const message = `expected an object of strategies or a builder function, found ${show(definition)}`;
  problems.push({ path, message });
  return undefined;
}
