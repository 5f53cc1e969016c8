import type { Flights } from '../../core/flights.js';
import type { Services } from '../../core/services.js';
import type { Registry } from '../../pipeline/resolve/registry.js';
import type { ResolvedPipeline } from '../../pipeline/resolve/resolved-pipeline.js';
import type { Traffic } from '../inspect.js';
import { pipelinesUsedBy } from './used-pipelines.js';

const STUCK_AFTER = 10_000;
const SATURATED_AFTER = 1000;

const IDLE: Traffic = {
  inFlight: 0,
  queued: 0,
  oldest: undefined,
  longestWait: undefined,
  trouble: undefined,
};

/** Reads a pipeline's running and queued calls, and says whether they show trouble. */
export class TrafficMeter {
  /** For each listed pipeline, the names of the engines whose calls use it. A reload empties it. */
  private readonly users = new WeakMap<ResolvedPipeline, string[]>();

  constructor(
    private readonly services: Services,
    private readonly registry: Registry,
    private readonly stuckAfter: number | undefined,
  ) {}

  trafficOf(name: string): Traffic {
    const resolved = this.registry.find(name);
    if (!resolved) return IDLE;
    const flights = this.usersOf(resolved).flatMap((it) => this.services.flights.get(it) ?? []);
    const inFlight = flights.reduce((sum, { size }) => sum + size, 0);
    if (inFlight === 0) return IDLE;

    const now = this.services.clock.now();
    const oldest = now - Math.min(...flights.map(({ oldestStart = now }) => oldestStart));
    let [queued, longestWait] = [0, 0];
    for (const strategy of resolved.engine.strategies) {
      if (!strategy.instance.usage) continue;
      for (const { usage, waitingSince = now } of [
        strategy.instance,
        ...strategy.owner.partitions.instancesOf(strategy),
      ]) {
        queued += usage?.queued ?? 0;
        longestWait = Math.max(longestWait, now - waitingSince);
      }
    }
    const isSaturated = longestWait >= SATURATED_AFTER;
    // Calls that only wait for a rate limit's next permit are not stuck.
    const isStuck = queued < inFlight && this.isStuck(flights, oldest, now);
    return {
      inFlight,
      queued,
      oldest,
      longestWait: queued > 0 ? longestWait : undefined,
      trouble: isStuck ? 'stuck' : isSaturated ? 'saturated' : undefined,
    };
  }

  private isStuck(flights: readonly Flights[], oldest: number, now: number): boolean {
    const slowest = Math.max(...flights.map((it) => it.slowestSuccessAt(now)));
    const patience = this.stuckAfter ?? Math.max(STUCK_AFTER, 2 * slowest);
    return oldest >= patience && flights.every((it) => now - it.lastSuccessAt >= patience);
  }

  private usersOf(wanted: ResolvedPipeline): string[] {
    const { registry, users } = this;
    if (!users.has(wanted)) {
      // All in one pass, since whoever asks about one pipeline asks about each.
      for (const resolved of [wanted, ...registry.all]) users.set(resolved, []);
      for (const resolved of registry.all) {
        for (const name of pipelinesUsedBy(resolved, registry)) {
          users.get(registry.find(name) as ResolvedPipeline)?.push(resolved.declared.name);
        }
      }
    }
    return users.get(wanted) ?? [];
  }
}
