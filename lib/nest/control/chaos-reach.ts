import { isPlainObject } from '../../core/util/values.js';
import { parentName } from '../../pipeline/resolve/inheritance.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import { Engine } from '../../pipeline/run/engine.js';
import type { Runtime } from '../runtime/runtime.js';
import { pipelinesUsedBy } from '../tally/used-pipelines.js';

/** A reload resolves every pipeline anew, which empties this cache. */
const reaching = new WeakMap<ResolvedPipeline, readonly string[]>();

/**
 * The pipelines whose chaos reaches the calls of this one: itself, and those that it extends, names
 * or contains. A method that borrows only a retry gets no chaos from the lender.
 */
export function chaosSourcesOf(resolved: ResolvedPipeline, registry: Registry): readonly string[] {
  let names = reaching.get(resolved);
  if (!names) {
    const { declared, links } = resolved;
    const others = [
      parentName(declared),
      declared.borrowed?.get('chaos') ?? declared.base,
      ...links.map((link) => (link instanceof Engine ? link.name : undefined)),
    ].flatMap((name) => (name === undefined ? [] : (registry.find(name) ?? [])));
    const own = declared.hidden ? [] : [declared.name];
    // Set first: a standalone pipeline that this one contains may have the same name.
    reaching.set(resolved, own);
    names = [...new Set([...own, ...others.flatMap((it) => chaosSourcesOf(it, registry))])];
    reaching.set(resolved, names);
  }
  return names;
}

/** The other pipelines and methods that this one's chaos reaches, and those that use it but are `missed`. */
export function chaosReachOf(
  name: string,
  registry: Registry,
): { reached: string[]; missed: string[] } {
  const reach = { reached: [] as string[], missed: [] as string[] };
  for (const other of registry.all) {
    if (other.declared.name === name) continue;
    if (chaosSourcesOf(other, registry).includes(name)) reach.reached.push(other.declared.name);
    else if (pipelinesUsedBy(other, registry).includes(name))
      reach.missed.push(other.declared.name);
  }
  return reach;
}

/** The rate that `ResilienceControl` has given a kind of chaos, here or in a pipeline that this extends. */
export function rateCeilingOf(runtime: Runtime, name: string | undefined, kind: string): number {
  const resolved = name === undefined ? undefined : runtime.registry.find(name);
  if (!resolved) return 1;
  const { declared } = resolved;
  const { chaos, updates } = runtime.sources;
  const rates = [chaos.get(declared.name), member(updates.get(declared.name), 'chaos')]
    .flatMap((options) => [member(options, kind), options])
    .map((options) => member(options, 'injectionRate'));
  const rate = rates.find((it) => it !== undefined);
  if (rate === undefined) return rateCeilingOf(runtime, parentName(declared), kind);
  return typeof rate === 'number' ? rate : 1;
}

function member(options: unknown, key: string): unknown {
  return isPlainObject(options) ? options[key] : undefined;
}
