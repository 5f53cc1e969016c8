import type { ResilienceEventData } from '../../core/events/events.js';
import { isFailing } from '../../core/failure/verdict.js';
import { Host } from '../../core/host.js';
import type { Outcome } from '../../core/outcome.js';
import { clearInterval, setInterval } from '../../core/time/real-timers.js';
import { detached } from '../../core/util/detached.js';
import type { Traffic } from '../inspect.js';
import { isDenial } from '../tally/pipeline-tally.js';
import { isDenied, trafficOf } from '../tally/traffic.js';
import type { Runtime } from './runtime.js';

type Trouble = ResilienceEventData['OnPipelineTroubled']['trouble'];

const LOOK_EVERY = 1000;
/** How far back calls are judged, and how long a pipeline must be well to count as recovered. */
const WINDOW = 10_000;
const FAILING_RATIO = 0.2;
const FEWEST_FAILURES = 3;
const WORST_FIRST: readonly Trouble[] = ['stuck', 'failing', 'saturated'];

interface Incident {
  readonly since: number;
  worst: Trouble;
  lastSeenAt: number;
}

/** Raises an event for trouble that no strategy reports: calls that hang, queue or simply fail. */
export class Watch {
  /** Each is kept only until the next look, since it may keep a request alive. */
  private readonly lastFailures = new Map<string, Outcome>();
  private readonly lastDenials = new Map<string, Outcome>();
  private readonly incidents = new Map<string, Incident>();
  private started = false;
  private lookedAt = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly stuckAfter: number | undefined,
  ) {
    if (stuckAfter !== undefined) this.start();
  }

  /** From now on every call is timed. */
  start(): void {
    if (this.started) return;
    this.started = true;
    this.lookedAt = this.runtime.services.clock.now();
    this.runtime.tally.onCall(({ pipelines, outcome, verdict, clientError, endedAt }) => {
      const hasFailed = isFailing(verdict) || verdict === 'mistake';
      const latest = hasFailed ? this.lastFailures : isDenial(clientError) && this.lastDenials;
      if (latest) for (const name of pipelines) latest.set(name, outcome);
      // The module's clock may run ahead of the timer below, as a simulated one does.
      if (endedAt - this.lookedAt > 2 * LOOK_EVERY) detached(() => this.look());
    });
    // A real timer whatever the clock: a test's clock would count it, or skip ahead to it.
    const timer = detached(() => setInterval(() => this.look(), LOOK_EVERY).unref());
    this.runtime.services.lifetime.onClose(() => clearInterval(timer));
  }

  trafficOf(name: string): Traffic {
    const { registry, tally } = this.runtime;
    return trafficOf(registry.find(name)?.engine, tally.pipelines.get(name), this.stuckAfter);
  }

  isDenied(name: string): boolean {
    const { services, tally } = this.runtime;
    return isDenied(tally.pipelines.get(name), services.clock.now());
  }

  private look(): void {
    const { services, tally } = this.runtime;
    const now = (this.lookedAt = services.clock.now());
    for (const name of new Set([...tally.pipelines.keys(), ...this.incidents.keys()])) {
      this.lookAt(name, now);
    }
    this.lastFailures.clear();
    this.lastDenials.clear();
  }

  private lookAt(name: string, now: number): void {
    const { inFlight, queued, oldest: age, trouble: ofTraffic } = this.trafficOf(name);
    const denied = this.isDenied(name);
    const failure = denied ? this.lastDenials.get(name) : this.failureOf(name, now);
    const trouble = ofTraffic !== 'stuck' && (denied || failure) ? 'failing' : ofTraffic;
    const incident = this.incidents.get(name);
    const host = (): Host => new Host(this.runtime.services, name);
    if (!trouble) {
      if (!incident || now - incident.lastSeenAt < WINDOW) return;
      this.incidents.delete(name);
      const duration = incident.lastSeenAt - incident.since;
      return host().emit('OnPipelineRecovered', 'Information', undefined, { duration });
    }
    if (incident) incident.lastSeenAt = now;
    if (incident && WORST_FIRST.indexOf(trouble) >= WORST_FIRST.indexOf(incident.worst)) return;
    this.incidents.set(name, { since: incident?.since ?? now, worst: trouble, lastSeenAt: now });
    const outcome = trouble === 'failing' ? failure : undefined;
    const severity = trouble === 'saturated' ? 'Warning' : 'Error';
    host().emit('OnPipelineTroubled', severity, undefined, {
      trouble,
      inFlight,
      queued,
      age,
      outcome,
      ...(denied && trouble === 'failing' && { denied }),
    });
  }

  /** The latest failure since the last look, if so many calls fail that it is trouble. */
  private failureOf(name: string, now: number): Outcome | undefined {
    const tally = this.runtime.tally.pipelines.get(name);
    let [calls, failed] = [0, 0];
    for (const second of tally?.secondsBetween((now - WINDOW) / 1000, now / 1000) ?? []) {
      calls += second.calls;
      failed += second.failures + second.mistakes;
    }
    const isTrouble = failed >= FEWEST_FAILURES && failed >= calls * FAILING_RATIO;
    return isTrouble ? this.lastFailures.get(name) : undefined;
  }
}
