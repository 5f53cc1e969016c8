import { z } from 'zod';
import type { Clock } from '../core/clock.js';
import { createEnvironment } from '../core/environment.js';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import type { ResilienceListener } from '../core/events.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import { show } from '../core/show.js';
import type { Blueprint } from './blueprint.js';
import { Engine } from './engine.js';
import { Pipeline } from './pipeline.js';
import { missingKeys, review } from './review.js';
import type { Step } from './stage.js';

/** Options of a pipeline that is built outside a Nest module. */
export interface StandaloneOptions {
  /** Names the pipeline in errors and events. @default none */
  name?: string;
  /** The source of time. @default the system's */
  clock?: Clock;
  /** The source of jitter and chaos, from 0 up to 1. @default Math.random */
  random?: () => number;
  /** Hears every event of the pipeline's own strategies. @default none */
  onEvent?: ResilienceListener;
}

export const clockField = z.custom<Clock>((value) => {
  const clock = value as Partial<Clock> | null | undefined;
  return typeof clock?.now === 'function' && typeof clock.schedule === 'function';
}, 'a clock: { now, schedule }');

const optionsSchema = section({
  name: field.text.optional(),
  clock: clockField.optional(),
  random: field.callback<() => number>().optional(),
  onEvent: field.callback<ResilienceListener>().optional(),
});

/** Makes a pipeline that belongs to no registry. */
export function assemble(blueprint: Blueprint, options: StandaloneOptions): Pipeline {
  const problems: ConfigProblem[] = [];
  const { name, onEvent, ...given } = check(optionsSchema, options, 'options', problems) ?? {};
  const engine = new Engine(name, createEnvironment(given));
  if (onEvent) engine.environment.events.subscribe(onEvent, { reportsFailures: true });

  const links = blueprint.parts.flatMap((part): Step | Engine | [] => {
    if ('strategy' in part) return { ...part, owner: engine };
    if (typeof part.include !== 'string') return part.include;
    const message = `names such as ${show(part.include)} work only in a module; pass the pipeline itself`;
    problems.push({ path: part.path, message });
    return [];
  });
  const steps = links.flatMap((link): Step | Step[] =>
    link instanceof Engine ? link.stages : link,
  );
  problems.push(...review(engine, steps, name ?? '').problems, ...missingKeys(steps, name ?? ''));
  if (problems.length > 0) throw new ResilienceConfigError(problems);

  const { partitionBy, maxPartitions } = blueprint;
  engine.configure({ links, partitionBy, maxPartitions });
  return new Pipeline(engine);
}
