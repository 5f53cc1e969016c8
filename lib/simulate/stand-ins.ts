import type { ConfigProblem } from '../core/errors.js';
import { checkedStrategy } from '../core/strategy-type.js';
import type { PipelineSettings } from '../pipeline/define/checked-pipeline.js';
import type { ResolvedPipeline, ResolvedStrategy } from '../pipeline/resolve/resolved-pipeline.js';
import { Engine } from '../pipeline/run/engine.js';

// A simulation must not reach the application's real services, and its calls have no arguments.

const OBSERVER = /^on[A-Z]/;

/** The pipeline as it is simulated. */
export function forSimulation(resolved: ResolvedPipeline): ResolvedPipeline {
  const links = resolved.links.flatMap((link): (ResolvedStrategy | Engine)[] => {
    if (link instanceof Engine || !link.type) return [link];
    const changes = link.type.simulated?.(link.options);
    if (typeof changes === 'string') return [];
    const options = Object.entries(link.options).filter(([key]) => !OBSERVER.test(key));
    const { create } = checkedStrategy(link.type, { ...Object.fromEntries(options), ...changes });
    return [{ ...link, create }];
  });
  const settings: PipelineSettings = {
    partitionBy: undefined,
    priorityBy: undefined,
    release: false,
  };
  return { ...resolved, ...settings, links };
}

/** A pipeline that is already built has a real clock, real state and real fallbacks. */
export function liveParts({ declared, engine, strategies }: ResolvedPipeline): ConfigProblem[] {
  if (strategies.every(({ owner }) => owner.services === engine.services)) return [];
  const message =
    'includes a pipeline that is already built, which cannot be simulated; give its definition in `pipelines`, and include it by name';
  return [{ path: declared.path, message }];
}

export function notesOn({ declared, strategies, partitionBy }: ResolvedPipeline): string[] {
  const notes = strategies
    .map(({ type, options }) => type?.simulated?.(options))
    .filter((it) => typeof it === 'string');
  if (partitionBy) notes.push('all of its calls are in one partition');
  return [...new Set(notes)].map((note) => `${declared.name}: ${note}`);
}
