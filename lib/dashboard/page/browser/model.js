/** @import { Frame, PipelineStatus, RecentEvent, Sample } from '../../protocol.js' */
/** @import { Health, Signs } from './health.js' */
import { HISTORY_SECONDS, RECENT_EVENTS } from '../../protocol.js';
import { assess } from './health.js';

/**
 * @typedef {object} Pipeline
 * @property {PipelineStatus} status
 * @property {Sample[]} samples Oldest first.
 * @property {Health} health
 */

export const CALLS = 1;
export const FAILURES = 2;
export const RETRIES = 3;
export const REFUSALS = 4;
export const P50 = 5;
export const P95 = 6;
export const P99 = 7;

/** What the server has said so far. */
export const model = {
  second: 0,
  time: 0,
  /** @type {Frame['chaos']} */
  chaos: 'off',
  /** @type {Map<string, Pipeline>} */
  pipelines: new Map(),
  /** @type {RecentEvent[]} Oldest first. */
  events: [],
};

/** @type {Map<string, Signs>} */
const signs = new Map();

/** @param {Frame} frame */
export function apply(frame) {
  const { pipelines } = model;
  if (frame.reset) {
    pipelines.clear();
    signs.clear();
    model.events = [];
  }
  Object.assign(model, { second: frame.second, time: frame.time, chaos: frame.chaos });
  for (const name of frame.removed) {
    pipelines.delete(name);
    signs.delete(name);
  }
  addEvents(frame.events);

  const statuses = new Map([...pipelines].map(([name, { status }]) => [name, status]));
  for (const status of frame.pipelines) statuses.set(status.name, status);
  const series = new Map(frame.series);
  for (const [name, status] of statuses) {
    const samples = merge(pipelines.get(name)?.samples ?? [], series.get(name) ?? []);
    const health = assess(status, samples, frame, signs.get(name));
    pipelines.set(name, { status, samples, health });
  }
}

/**
 * @param {Sample[]} known
 * @param {Sample[]} fresh An unbroken stretch, which replaces what is known of it.
 */
export function merge(known, fresh) {
  const from = fresh[0]?.[0] ?? Infinity;
  const to = fresh.at(-1)?.[0] ?? Infinity;
  return [
    ...known.filter(([second]) => second < from && second > model.second - HISTORY_SECONDS),
    ...fresh,
    ...known.filter(([second]) => second > to),
  ];
}

/** @param {RecentEvent[]} events */
function addEvents(events) {
  const ids = new Set(events.map(({ id }) => id));
  model.events = [...model.events.filter(({ id }) => !ids.has(id)), ...events].slice(
    -RECENT_EVENTS,
  );
  for (const { name, pipeline, time } of events) {
    if (pipeline === undefined) continue;
    if (name === 'OnFallback' || name === 'OnStaleResult') {
      signs.set(pipeline, { ...signs.get(pipeline), covered: time });
    } else if (name.startsWith('Chaos.')) {
      signs.set(pipeline, { ...signs.get(pipeline), injected: time });
    }
  }
}

const alphabet = new Intl.Collator(undefined, { numeric: true });

/** By state and name, never by figures: those would shuffle the rows every second. */
export function worstFirst() {
  return [...model.pipelines.values()].sort(
    (a, b) => a.health.rank - b.health.rank || alphabet.compare(a.status.name, b.status.name),
  );
}
