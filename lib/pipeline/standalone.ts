import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import type { ResilienceListener } from '../core/events/events.js';
import type { Classify } from '../core/failure/classify.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import { createServices } from '../core/services.js';
import type { Clock } from '../core/time/clock.js';
import { show } from '../core/util/show.js';
import { type CheckedPipeline, pipelineSettingsOf } from './define/checked-pipeline.js';
import { Pipeline } from './pipeline.js';
import type { ResolvedStrategy } from './resolve/resolved-pipeline.js';
import { missingKeys, review } from './resolve/review.js';
import { Engine } from './run/engine.js';

/** Options of a pipeline that is built outside a Nest module. */
export interface StandaloneOptions {
  /** Names the pipeline in errors and events. @default none */
  name?: string;
  /** The source of time. @default the system's */
  clock?: Clock;
  /** The source of jitter and chaos, from 0 up to 1. @default Math.random */
  random?: () => number;
  /** Teaches the pipeline your own errors. @default none */
  classify?: Classify;
  /** Hears every event of the pipeline's own strategies. @default none */
  onEvent?: ResilienceListener;
}

export const clockField = field.passing<Clock>((value) => {
  const clock = value as Partial<Clock> | null | undefined;
  return typeof clock?.now === 'function' && typeof clock.schedule === 'function';
}, 'a clock: { now, schedule }');

const optionsSchema = section({
  name: field.text.optional(),
  clock: clockField.optional(),
  random: field.callback<() => number>().optional(),
  classify: field.callback<Classify>().optional(),
  onEvent: field.callback<ResilienceListener>().optional(),
});

const builtFrom = new WeakMap<object, CheckedPipeline>();

/** What the value was built from, if it is a pipeline that belongs to no registry. */
export function checkedFormOf(value: unknown): CheckedPipeline | undefined {
  return builtFrom.get(value as object);
}

/** Makes a pipeline that belongs to no registry. */
export function assemble(checked: CheckedPipeline, options: StandaloneOptions): Pipeline {
  const problems: ConfigProblem[] = [];
  const { name, onEvent, ...given } = check(optionsSchema, options, 'options', problems) ?? {};
  const engine = new Engine(name, createServices(given));
  if (onEvent) engine.services.events.subscribe(onEvent, { reportsFailures: true });

  const links = checked.parts.flatMap((part): ResolvedStrategy | Engine | [] => {
    if ('id' in part) return { ...part, owner: engine };
    if (typeof part.include !== 'string') return part.include;
    const message = `names such as ${show(part.include)} work only in a module; pass the pipeline itself`;
    problems.push({ path: part.path, message });
    return [];
  });
  const strategies = links.flatMap((link): ResolvedStrategy | ResolvedStrategy[] =>
    link instanceof Engine ? link.strategies : link,
  );
  problems.push(
    ...review(engine, strategies, name ?? '').problems,
    ...missingKeys(strategies, name ?? ''),
  );
  if (problems.length > 0) throw new ResilienceConfigError(problems);

  engine.configure({ links, ...pipelineSettingsOf(checked) });
  const pipeline = new Pipeline(engine);
  builtFrom.set(pipeline, checked);
  return pipeline;
}
