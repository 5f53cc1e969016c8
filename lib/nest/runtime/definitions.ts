import { normalise } from '../../config/normalise.js';
import type { ConfigProblem } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import { isPlainObject } from '../../core/util/values.js';
import type { DeclaredPipeline } from '../../pipeline/define/declared-pipeline.js';
import { definitionSchema } from '../../pipeline/define/definition.js';
import { type Modules, providersOf } from '../discovery.js';
import type { Feature, Need } from '../features.js';
import { featureSchema, pipelinesIn } from '../module-options.js';
import { FEATURE } from '../tokens.js';
import { RollbackMap } from './rollback-map.js';

/** The definitions that an application has in code: the root's, and those of its features. */
export class Definitions {
  readonly features = new RollbackMap<Feature, unknown>();

  private readonly misread = new WeakMap<Feature, ConfigProblem[]>();
  private readonly needOf = new WeakMap<Feature, Need>();

  constructor(private readonly root: unknown) {}

  /** Finds the features of these modules, also those whose factories have yet to run. */
  discover(modules: Modules): void {
    const { features } = this;
    for (const { wrapper } of providersOf(modules, FEATURE)) {
      const feature = wrapper.instance as Feature;
      if (!features.has(feature) && !features.wasRolledBack(feature))
        features.set(feature, feature.options);
    }
  }

  /** False while a `forFeatureAsync` factory is still to run. */
  get complete(): boolean {
    return ![...this.features.values()].includes(undefined);
  }

  get needs(): Need[] {
    return [...this.features.keys()].flatMap((feature) => this.needOf.get(feature) ?? []);
  }

  /** Returns false if the feature's options were known already. */
  add(feature: Feature, options: unknown, need?: Need): boolean {
    if (need) this.needOf.set(feature, need);
    if (this.features.get(feature) !== undefined) return false;
    const problems: ConfigProblem[] = [];
    const read = feature.options === undefined ? withLooseValues(options, problems) : options;
    this.misread.set(feature, problems);
    this.features.set(feature, read ?? {});
    return true;
  }

  declare(problems: ConfigProblem[]): DeclaredPipeline[] {
    for (const [feature, options] of this.features) {
      problems.push(...(this.misread.get(feature) ?? []));
      check(featureSchema, options, 'forFeature', problems);
    }
    return [this.root, ...this.features.values()].flatMap((options) =>
      Object.entries(pipelinesIn(options)).map(([name, definition]) => ({
        name,
        path: `pipelines.${name}`,
        definition,
      })),
    );
  }
}

/** Parses a factory's values as a file's are, since `@nestjs/config` often gives them as text. */
export function withLooseValues(options: unknown, problems: ConfigProblem[]): unknown {
  if (!isPlainObject(options) || !isPlainObject(options.pipelines)) return options;
  const pipelines = Object.entries(options.pipelines).map(([name, definition]) => [
    name,
    isPlainObject(definition)
      ? normalise(definitionSchema, definition, `pipelines.${name}`, problems)
      : definition,
  ]);
  return { ...options, pipelines: Object.fromEntries(pipelines) as unknown };
}
