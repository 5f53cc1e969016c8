// A real timer whatever the clock: a test's clock would count it, or skip ahead to it.
import { clearInterval, setInterval } from 'node:timers';
import type { ResilienceEvent, ResilienceEventData } from '../../core/events/events.js';
import { isFailing, verdictOnCall } from '../../core/failure/verdict.js';
import { Host } from '../../core/host.js';
import { RollingWindow } from '../../core/limits/rolling-window.js';
import type { Outcome } from '../../core/outcome.js';
import { roughTime } from '../../core/time/rough-time.js';
import { detached } from '../../core/util/detached.js';
import type { Runtime } from './runtime.js';
import { TrafficMeter } from './traffic-meter.js';

type Trouble = ResilienceEventData['OnPipelineTroubled']['trouble'];

const LOOK_EVERY = 1000;
/** How far back calls are judged, and how long a pipeline must be well to count as recovered. */
const WINDOW = 10_000;
const FAILING_RATIO = 0.2;
const FEWEST_FAILURES = 3;
const WORST_FIRST: readonly Trouble[] = ['stuck', 'failing', 'saturated'];

interface Calls {
  readonly window: RollingWindow;
  /** Kept only until the next look, since it may keep a request alive. */
  lastFailure?: Outcome | undefined;
}

interface Spell {
  readonly since: number;
  worst: Trouble;
  lastSeenAt: number;
}

/** Raises an event for trouble that no strategy reports: calls that hang, queue or simply fail. */
export class Watch {
  readonly meter: TrafficMeter;
  private readonly calls = new Map<string, Calls>();
  private readonly spells = new Map<string, Spell>();
  private started = false;

  constructor(
    private readonly runtime: Runtime,
    stuckAfter: number | undefined,
  ) {
    this.meter = new TrafficMeter(runtime.services, runtime.registry, stuckAfter);
    if (stuckAfter !== undefined) this.start();
  }

  /** From now on every call is timed. */
  start(): void {
    if (this.started) return;
    this.started = true;
    const { events, lifetime } = this.runtime.services;
    events.subscribe((event) => this.count(event));
    const timer = detached(() => setInterval(() => this.look(), LOOK_EVERY).unref());
    lifetime.subscribe(() => clearInterval(timer));
  }

  private count(event: ResilienceEvent): void {
    if (event.name !== 'PipelineExecuted') return;
    const { view } = this.runtime;
    const verdict = verdictOnCall(event.outcome, event.context);
    const failed = isFailing(verdict) || verdict === 'mistake';
    for (const name of view.pipelinesUsedBy(event)) {
      let calls = this.calls.get(name);
      if (!calls) this.calls.set(name, (calls = { window: new RollingWindow(WINDOW) }));
      calls.window.add(roughTime(view.clock), failed);
      if (failed) calls.lastFailure = event.outcome;
    }
  }

  private look(): void {
    const now = this.runtime.services.clock.now();
    const listed = this.runtime.registry.listed.map(({ declared }) => declared.name);
    for (const name of new Set([...listed, ...this.calls.keys(), ...this.spells.keys()])) {
      this.lookAt(name, now);
    }
  }

  private lookAt(name: string, now: number): void {
    const { inFlight, queued, oldest: age, trouble: ofTraffic } = this.meter.trafficOf(name);
    const failure = this.takeFailure(name, now);
    const trouble = ofTraffic !== 'stuck' && failure ? 'failing' : ofTraffic;
    const spell = this.spells.get(name);
    const host = (): Host => new Host(this.runtime.services, name);
    if (!trouble) {
      if (!spell || now - spell.lastSeenAt < WINDOW) return;
      this.spells.delete(name);
      const duration = spell.lastSeenAt - spell.since;
      return host().emit('OnPipelineRecovered', 'Information', undefined, { duration });
    }
    if (spell) spell.lastSeenAt = now;
    if (spell && WORST_FIRST.indexOf(trouble) >= WORST_FIRST.indexOf(spell.worst)) return;
    this.spells.set(name, { since: spell?.since ?? now, worst: trouble, lastSeenAt: now });
    const outcome = trouble === 'failing' ? failure : undefined;
    const severity = trouble === 'saturated' ? 'Warning' : 'Error';
    host().emit('OnPipelineTroubled', severity, undefined, {
      trouble,
      inFlight,
      queued,
      age,
      outcome,
    });
  }

  /** The latest failure since the last look, if so many calls fail that it is trouble. */
  private takeFailure(name: string, now: number): Outcome | undefined {
    const calls = this.calls.get(name);
    if (!calls) return undefined;
    const { lastFailure } = calls;
    const { total, marked } = calls.window.expire(now);
    calls.lastFailure = undefined;
    if (total === 0) this.calls.delete(name);
    return marked >= FEWEST_FAILURES && marked >= total * FAILING_RATIO ? lastFailure : undefined;
  }
}
