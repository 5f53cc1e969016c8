import { Inject, Injectable, Optional } from '@nestjs/common';
import * as terminus from '@nestjs/terminus';
import * as z from 'zod';
import { configError, type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { check } from '../core/schema/check.js';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import type { CircuitState } from '../core/strategy.js';
import { show } from '../core/util/show.js';
import type { AppView } from '../nest/inspect.js';
import type { PipelineName } from '../nest/pipeline-names.js';
import { APP_VIEW } from '../nest/tokens.js';

export interface ResilienceHealthOptions {
  /**
   * The pipelines whose open or isolated circuit makes the check fail. One that is stuck, saturated
   * or denied makes it degraded. A pipeline with partitions fails the check only if all of its circuits are
   * open, or the one for calls without a key.
   * @default none
   */
  critical?: readonly PipelineName[];
}

// Not an interface, which would not fit the index signature of Terminus's result type.
export type ResilienceHealthStatus = {
  /**
   * Under Terminus 12 it can also be `'degraded'`, which passes the check. Terminus 10 and 11 would
   * reject a type that said so: compare with `'down'`, or read `degraded`.
   */
  status: 'up' | 'down';
  /** Every pipeline that has a breaker. One with partitions shows its worst state, and no keys. */
  circuits: Record<string, CircuitState>;
  /** The critical pipelines that are cut off. Absent if none is. */
  failing?: string[];
  /** The application is shutting down, or has been told to `drain()`, and so is down. Absent otherwise. */
  draining?: true;
  /** The store is lost, or a critical pipeline is in `troubled` or `denied`. Absent otherwise. */
  degraded?: true;
  /** Absent if the module has no store. */
  store?: { state: 'available' | 'lost'; onFailure: 'local' | 'allow' | 'deny' };
  /** The pipelines that are stuck or saturated. Absent if none is, or if calls are not timed. */
  troubled?: Record<string, 'stuck' | 'saturated'>;
  /** The pipelines whose calls nearly all get a 401 or a 403. Absent as `troubled` is. */
  denied?: string[];
};

/** Terminus 10 and 11 have this error. 12 dropped it, and brought the status `degraded`. */
const { HealthCheckError } = terminus as {
  HealthCheckError?: new (message: string, causes: unknown) => Error;
};

/** Terminus 11 would leave an entry with an unknown status out of its report. */
const DEGRADED = HealthCheckError ? 'up' : 'degraded';

const optionsSchema = section({
  critical: z.array(field.text, 'a list of pipeline names').optional(),
});

/** Reports circuits and the store to Terminus. List it in the `providers` of the health controller's module. */
@Injectable()
export class ResilienceHealthIndicator {
  private readonly app: AppView;

  /** @internal */
  constructor(@Optional() @Inject(APP_VIEW) app: unknown) {
    if (!app) {
      throw configError('ResilienceHealthIndicator', 'needs ResilienceModule.forRoot()');
    }
    this.app = app as AppView;
  }

  /**
   * Reads the state of every circuit and of the store, and calls no dependency. A failed reload
   * does not show, since the last good settings still serve. Under Terminus 10 and 11 it says down
   * by throwing Terminus's `HealthCheckError`, which `health.check` turns into the same report.
   * @param key The name of the entry in Terminus's report.
   * @throws ResilienceConfigError if a critical pipeline is unknown or has no breaker.
   *
   * @example
   * await health.check([() => indicator.isHealthy('resilience', { critical: ['payments'] })]);
   */
  isHealthy<Key extends string = 'resilience'>(
    key: Key = 'resilience' as Key,
    options: ResilienceHealthOptions = {},
  ): Record<Key, ResilienceHealthStatus> {
    const problems: ConfigProblem[] = [];
    check(field.text, key, 'isHealthy.key', problems);
    const { critical = [] } = check(optionsSchema, options, 'isHealthy', problems) ?? {};
    if (problems.length > 0) throw new ResilienceConfigError(problems);

    const circuits = this.circuits();
    const failing = [...new Set(critical)].filter((name) => {
      const pipeline = this.app.get(name);
      if (Object.hasOwn(circuits, name)) return pipeline.isCutOff;
      throw configError('isHealthy.critical', `${show(name)} has no circuitBreaker to report on`);
    });
    const { draining } = this.app;
    const down = failing.length > 0 || draining;
    const details = this.impairments(critical);
    const entry = {
      status: down ? 'down' : details.degraded ? DEGRADED : 'up',
      circuits,
      ...(failing.length > 0 && { failing }),
      ...(draining && { draining }),
      ...details,
    };
    const result = { [key]: entry } as Record<Key, ResilienceHealthStatus>;
    // Terminus 10 takes any returned result as up.
    const why = draining ? 'The application is draining' : 'A critical circuit is open';
    if (down && HealthCheckError) throw new HealthCheckError(why, result);
    return result;
  }

  /** Leaves out the store's error: it names hosts, and a health route is often public. */
  private impairments(
    critical: readonly string[],
  ): Pick<ResilienceHealthStatus, 'degraded' | 'store' | 'troubled' | 'denied'> {
    const { store } = this.app;
    const pipelines = this.app.pipelines();
    const troubled = pipelines.flatMap(({ name, traffic: { trouble } }) =>
      trouble ? [[name, trouble] as const] : [],
    );
    const denied = pipelines.filter(({ isDenied }) => isDenied).map(({ name }) => name);
    const impaired = [...troubled.map(([name]) => name), ...denied];
    const degraded = store?.lost !== undefined || impaired.some((name) => critical.includes(name));
    return {
      ...(degraded && { degraded }),
      ...(store && {
        store: { state: store.lost ? 'lost' : 'available', onFailure: store.onFailure },
      }),
      ...(troubled.length > 0 && { troubled: Object.fromEntries(troubled) }),
      ...(denied.length > 0 && { denied }),
    };
  }

  private circuits(): Record<string, CircuitState> {
    return Object.fromEntries(
      this.app
        .pipelines()
        .flatMap(({ name, circuitState }) => (circuitState ? [[name, circuitState]] : [])),
    );
  }
}
