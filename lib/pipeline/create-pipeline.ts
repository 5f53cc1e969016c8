import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { joinPath } from '../core/schema/check.js';
import { show } from '../core/show.js';
import { isPlainObject } from '../core/values.js';
import { type Blueprint, blueprintOf } from './blueprint.js';
import type { PipelineDefinition } from './definition.js';
import type { Pipeline } from './pipeline.js';
import { PipelineBuilder } from './pipeline-builder.js';
import { assemble, type StandaloneOptions } from './standalone.js';

/**
 * Builds a pipeline from a definition, outside any Nest module.
 * @throws ResilienceConfigError with every mistake in the definition.
 */
export function createPipeline<T = unknown>(
  definition: PipelineDefinition<T>,
  options: StandaloneOptions = {},
): Pipeline {
  const problems: ConfigProblem[] = [];
  const path = options.name ?? '';
  const blueprint = readDefinition(definition, path, problems);
  if (isPlainObject(definition) && definition.extends !== undefined) {
    const message = 'names work only in a module; spread the other definition into this one';
    problems.push({ path: joinPath(path, ['extends']), message });
  }
  if (!blueprint || problems.length > 0) throw new ResilienceConfigError(problems);
  return assemble(blueprint, options);
}

/** Checks a definition of either form. What `previous` has of it already is reused. */
export function readDefinition(
  definition: unknown,
  path: string,
  problems: ConfigProblem[],
  previous?: Blueprint,
): Blueprint | undefined {
  if (isPlainObject(definition)) return blueprintOf(definition, path, problems, previous);
  if (typeof definition === 'function') {
    if (previous?.source === definition) return previous;
    return PipelineBuilder.follow(definition as () => void, path, problems);
  }
  const message = `expected an object of strategies or a builder function, found ${show(definition)}`;
  problems.push({ path, message });
  return undefined;
}
