import type { ModulesContainer } from '@nestjs/core';
import { Layering, type Layers } from '../config/layering.js';
import type { ConfigProblem } from '../core/errors.js';
import type { Plan } from '../pipeline/plan.js';
import type { Registry } from '../pipeline/registry.js';
import type { Findings } from '../pipeline/review.js';
import { Arrivals } from './arrivals.js';
import { Definitions } from './definitions.js';
import { injectedPipelines, membersOf } from './discovery.js';
import type { Binder } from './methods/binder.js';
import { warnings } from './methods/method-checks.js';
import type { Setup } from './setup.js';

export interface Proposal extends Findings {
  readonly plan: Plan;
  /** Settings for pipelines that do not exist, or not yet. */
  readonly unmatched: readonly ConfigProblem[];
}

/** Gathers all that an application asks of its pipelines, and works out what that would come to. */
export class Planner {
  readonly definitions: Definitions;
  /** Pipelines that the application cannot do without, and who needs each. */
  readonly needed = new Arrivals<string, string>();

  constructor(
    private readonly setup: Setup,
    private readonly registry: Registry,
    private readonly binder: Binder,
    modules: ModulesContainer,
  ) {
    this.definitions = new Definitions(setup.options, modules);
    for (const { wrapper } of membersOf(modules)) {
      for (const name of injectedPipelines(wrapper)) this.needed.set(name, String(wrapper.name));
    }
    binder.discover(false);
    this.definitions.discover();
  }

  get arrivals(): Arrivals<unknown, unknown>[] {
    return [this.definitions.features, this.binder.known, this.needed];
  }

  propose(given: Layers): Proposal {
    const layers = this.setup.testHooks?.layers(given) ?? given;
    const { classes } = this.binder;
    const problems = [...this.setup.problems];
    const inCode = [
      ...this.definitions.entries(problems),
      ...classes.flatMap((bound) => bound.entries()),
    ];
    const layering = new Layering(inCode, layers);
    const needed = this.definitions.complete ? [...this.needed.keys()] : undefined;
    const plan = this.registry.plan(
      this.setup.testHooks?.entries(layering.entries, needed) ?? layering.entries,
    );
    for (const [name, user] of this.needed) plan.require(name, user);

    // When a source cannot be read, whatever is missing for want of it is no news.
    const unread = [layers.file, layers.environment].some(
      (layer) => layer?.problems.length && layer.patches.length === 0,
    );
    const planned = plan.problems.filter(
      ({ message }) => !unread || !message.startsWith('unknown pipeline'),
    );
    problems.push(
      ...layering.problems,
      ...planned.map(layering.locate),
      ...classes.flatMap((bound) => bound.problems()),
    );
    const methods = classes.flatMap((bound) => [...bound.methods.values()]);
    return {
      plan,
      problems,
      unmatched: layering.unmatched,
      warnings: [
        ...layering.warnings,
        ...plan.warnings.map(layering.locate),
        ...methods.flatMap(warnings),
      ],
    };
  }
}
