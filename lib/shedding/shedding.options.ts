/// <reference types="node" preserve="true" />
import type { IncomingMessage } from 'node:http';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import type { Priority } from '../core/priority.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section, type SettingsOf } from '../core/schema/section.js';
import type { Duration } from '../core/time/duration.js';

type PriorityOf = (request: IncomingMessage, ofRoute: Priority) => Priority | null | undefined;

export interface ResilienceSheddingOptions {
  /**
   * Gives a request another priority than that of its route, or nothing to leave it.
   *
   * @remarks
   * It gets Node's request on both adapters, before any middleware or guard has seen it. It must be
   * synchronous and cheap. It is asked at most once for a request, and only when the request has to
   * wait or `propagation` is on. It is not asked about a route with `@NeverShed()`. If it throws,
   * that is logged and the route's priority counts.
   *
   * @default the route's `@Priority`, else 'normal'
   */
  priority?: PriorityOf;
  /**
   * Serves every request at once, and only reports those that would have been refused.
   *
   * @remarks
   * Nothing relieves the process in this mode, so during an overload it reports more requests than
   * shedding would refuse.
   *
   * @default false
   */
  observeOnly?: boolean;
  /**
   * For how long a request may wait for its turn before it is refused. Keep it well below your
   * clients' timeouts.
   *
   * @default '500ms'
   */
  maxWait?: Duration;
}

export const SHEDDING_PATH = 'ResilienceSheddingModule';

const schema = section({
  priority: field.callback<PriorityOf>().optional(),
  observeOnly: field.flag.default(false),
  // In less time, a burst would pass for an overload.
  maxWait: field.delay
    .refine((ms) => ms >= 50 && ms !== Infinity, 'a finite duration of at least 50 ms')
    .default(500),
});

export type SheddingSettings = SettingsOf<typeof schema>;

export function checkOptions(options: unknown): SheddingSettings {
  const problems: ConfigProblem[] = [];
  const settings = check(schema, options ?? {}, SHEDDING_PATH, problems);
  if (!settings) throw new ResilienceConfigError(problems);
  return settings;
}
