import type { CallFigures } from '../../core/events/events.js';
import { Host } from '../../core/host.js';
import { scheduleInBackground } from '../../core/time/clock.js';
import type { Runtime } from '../runtime/runtime.js';
import type { EndedCall } from '../tally/call-tally.js';
import { type Ending, RecentCalls } from '../tally/counts.js';
import { quote } from '../telemetry/text.js';
import { chaosSourcesOf } from './chaos-reach.js';
import type { ChaosTerms } from './chaos-terms.js';
import { Experiment, type ExperimentResult } from './experiment.js';
import { without } from './overrides.js';

type Reason = ExperimentResult['reason'];

/** A `setChaos` that is in force. */
interface Standing {
  readonly terms: ChaosTerms;
  /** When it ends by itself, by the application's clock. */
  readonly end: { readonly at: number; cancel(): void } | undefined;
  /** Absent while it injects nothing: all chaos is stopped, or it only turns chaos off. */
  experiment?: Experiment | undefined;
}

/** Follows each `setChaos` to its end, ends it when its terms say so, and reports what it did. */
export class Experiments {
  readonly standing = new Map<string, Standing>();
  /** The latest result of each pipeline, with the time of its end. */
  readonly results = new Map<string, ExperimentResult & { readonly endedAt: number }>();
  private readonly baselines = new Map<string, RecentCalls>();

  constructor(private readonly runtime: Runtime) {
    // Chaos can begin at any moment, and its result needs the calls from before.
    if (runtime.chaos.allowed) runtime.tally.onCall((call) => this.count(call));
    runtime.services.lifetime.onClose(() => this.standing.forEach(({ end }) => end?.cancel()));
  }

  /** To be called once the chaos is among the runtime's sources. */
  begin(name: string, terms: ChaosTerms): void {
    const { clock } = this.runtime.services;
    const { duration } = terms;
    const expire = (): void => {
      const over = 'The time for chaos is over';
      this.runtime.log.write(
        'Information',
        `${over}: pipeline=${quote(name)}`,
        `${over} in ${quote(name)}.`,
      );
      this.takeBack(name, 'expired');
    };
    const end =
      duration === Infinity
        ? undefined
        : { at: clock.now() + duration, cancel: scheduleInBackground(clock, expire, duration) };
    const replaced = this.standing.get(name);
    const standing = { terms, end };
    this.standing.set(name, standing);
    // Straight after other chaos there are no undisturbed calls, so its baseline serves again.
    this.start(name, standing, replaced?.experiment?.before);
    this.close(name, replaced, 'replaced');
  }

  /** To be called once the chaos is gone from the runtime's sources. */
  end(name: string, reason: Reason): void {
    const standing = this.standing.get(name);
    this.standing.delete(name);
    this.close(name, standing, reason);
  }

  /** Stopping all chaos ends each experiment for good. Resuming starts what was set meanwhile. */
  gateChanged(): void {
    for (const [name, standing] of [...this.standing]) {
      if (this.runtime.chaos.open) this.start(name, standing);
      else if (standing.experiment) this.endEverywhere(name, 'stopped');
    }
  }

  /** Takes a `setChaos` back here at once, and on the other replicas as soon as the store can be reached. */
  endEverywhere(name: string, reason: 'aborted' | 'stopped'): void {
    const standing = this.standing.get(name);
    if (!standing) return;
    const { id } = standing.terms;
    if (id !== undefined) this.runtime.fleet?.endInStore(name, id, reason);
    this.takeBack(name, reason);
  }

  private start(name: string, standing: Standing, before?: CallFigures): void {
    const { chaos, sources, services } = this.runtime;
    if (standing.experiment || !chaos.open || !sources.chaos.get(name)) return;
    const now = services.clock.now();
    before ??= this.baselines.get(name)?.figuresAt(now);
    standing.experiment = new Experiment(now, before, standing.terms.abortWhen);
  }

  private close(name: string, standing: Standing | undefined, reason: Reason): void {
    standing?.end?.cancel();
    const { services } = this.runtime;
    const endedAt = services.clock.now();
    const result = standing?.experiment?.resultAt(endedAt, reason);
    if (!result) return;
    this.results.set(name, { ...result, endedAt });
    const severity = reason === 'aborted' ? 'Warning' : 'Information';
    new Host(services, name).emit('OnChaosEnded', severity, undefined, result);
  }

  private takeBack(name: string, reason: Reason): void {
    const { runtime } = this;
    const standing = this.standing.get(name);
    // Forgotten first, since a listener of the reload may already set new chaos.
    this.standing.delete(name);
    runtime.tryReload({ chaos: without(runtime.sources.chaos, name) });
    this.close(name, standing, reason);
  }

  private count({ engine, verdict, duration, endedAt }: EndedCall): void {
    const { registry } = this.runtime;
    const resolved = registry.find(engine);
    if (!resolved) return;
    for (const name of chaosSourcesOf(resolved, registry)) {
      this.add(name, endedAt, duration, verdict);
    }
  }

  private add(name: string, now: number, duration: number, ending: Ending): void {
    const { experiment } = this.standing.get(name) ?? {};
    if (experiment) {
      experiment.add(now, duration, ending);
      if (experiment.mustAbort) this.endEverywhere(name, 'aborted');
      return;
    }
    // A call that began during the last experiment may have met its chaos.
    if (now - duration < (this.results.get(name)?.endedAt ?? -Infinity)) return;
    let baseline = this.baselines.get(name);
    if (!baseline) this.baselines.set(name, (baseline = new RecentCalls()));
    baseline.add(now, duration, ending);
  }
}
