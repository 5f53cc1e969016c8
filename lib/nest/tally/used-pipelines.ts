import type { Registry } from '../../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';

/** A reload resolves every pipeline anew, which empties this cache. */
const used = new WeakMap<ResolvedPipeline, string[]>();

/** The listed pipelines that a call of this one uses: itself, and those it takes strategies from. */
export function pipelinesUsedBy(resolved: ResolvedPipeline, registry: Registry): string[] {
  let names = used.get(resolved);
  if (!names) {
    const { declared, strategies } = resolved;
    const all = new Set([
      declared.name,
      declared.base,
      ...(declared.borrowed?.values() ?? []),
      ...strategies.map(({ owner }) => owner.name),
    ]);
    names = [...all].filter((name): name is string => {
      const other = name === undefined ? undefined : registry.find(name);
      return other !== undefined && !other.declared.hidden;
    });
    used.set(resolved, names);
  }
  return names;
}
