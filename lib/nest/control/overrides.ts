import { normalise } from '../../config/normalise.js';
import { configError, type ConfigProblem, ResilienceConfigError } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import { merge } from '../../core/schema/merge.js';
import { show } from '../../core/util/show.js';
import { isPlainObject } from '../../core/util/values.js';
import { definitionSchema } from '../../pipeline/define/definition.js';
import { closeCircuits, isolateCircuits } from '../../pipeline/run/circuits.js';
import type { Runtime } from '../runtime/runtime.js';
import { chaosReachOf } from './chaos-reach.js';
import { type ChaosTerms, chaosTermsSchema } from './chaos-terms.js';

/** The highest-priority source of configuration: what `ResilienceControl` has changed. */
export class Overrides {
  constructor(private readonly runtime: Runtime) {}

  isolate(name: string): void {
    isolateCircuits(this.runtime.get(name).engine);
  }

  close(name: string): void {
    closeCircuits(this.runtime.get(name).engine);
  }

  setChaosStopped(stopped: boolean): void {
    this.runtime.chaos.setStopped(stopped);
    this.runtime.experiments.gateChanged();
  }

  update(name: string, patch: unknown): void {
    const { runtime } = this;
    const { updates } = runtime.sources;
    const merged = merge(definitionSchema, updates.get(name), this.read(name, patch));
    runtime.reload({ updates: new Map(updates).set(name, merged) });
  }

  setChaos(name: string, given: unknown, options: unknown): void {
    const { runtime } = this;
    const { chaos, terms } = this.readChaos(name, given, options);
    runtime.reload({ chaos: new Map(runtime.sources.chaos).set(name, chaos) });
    runtime.experiments.begin(name, terms);
    this.warnOfReach(name);
  }

  endChaos(name: string): void {
    const { experiments } = this.runtime;
    if (!experiments.standing.has(name)) this.runtime.get(name);
    experiments.endEverywhere(name, 'stopped');
  }

  readChaos(name: string, chaos: unknown, options: unknown): { chaos: unknown; terms: ChaosTerms } {
    if (!this.runtime.chaos.allowed && chaos !== false) {
      throw configError(
        'setChaos',
        'chaos is off in this application; give ResilienceModule chaos: { enabled: true }',
      );
    }
    const problems: ConfigProblem[] = [];
    const given = normalise(chaosTermsSchema, options, 'setChaos', problems);
    if (problems.length > 0) throw new ResilienceConfigError(problems);
    const { duration = Infinity, abortWhen } =
      check(chaosTermsSchema, given, 'setChaos', problems) ?? {};
    if (chaos === undefined || chaos === null) {
      const message = `expected chaos options, or false, found ${show(chaos)}`;
      problems.push({ path: 'setChaos', message });
    }
    if (problems.length > 0) throw new ResilienceConfigError(problems);
    return { chaos: this.read(name, { chaos }).chaos, terms: { duration, abortWhen } };
  }

  /** Says so if chaos that has just been set reaches fewer calls than one would think. */
  warnOfReach(name: string): void {
    const { chaos, log, registry, sources } = this.runtime;
    const warn = (but: string): void =>
      log.write('Warning', `Chaos for ${show(name)} is set, but ${but}`);
    if (chaos.stopped) warn('all chaos is stopped until resumeChaos()');
    const missed = sources.chaos.get(name) ? chaosReachOf(name, registry).missed : [];
    if (missed.length > 0)
      warn(
        `it will not affect methods that use only some of its strategies instead of the whole pipeline: ${missed.join(', ')}`,
      );
  }

  reset(name: string): void {
    const { updates, chaos } = this.runtime.sources;
    if (!updates.has(name) && !chaos.has(name)) this.runtime.get(name);
    this.runtime.reload({ updates: without(updates, name), chaos: without(chaos, name) });
    this.runtime.experiments.end(name, 'reset');
  }

  read(name: string, patch: unknown): Record<string, unknown> {
    const path = `pipelines.${name}`;
    this.runtime.get(name);
    const problems: ConfigProblem[] = [];
    const options = isPlainObject(patch)
      ? normalise(definitionSchema, patch, path, problems)
      : patch;
    if (problems.length > 0) throw new ResilienceConfigError(problems);
    if (isPlainObject(options)) return options;
    throw configError(path, `expected an object of options to change, found ${show(patch)}`);
  }
}

export function without<T>(map: ReadonlyMap<string, T>, name: string): Map<string, T> {
  return new Map([...map].filter(([key]) => key !== name));
}
