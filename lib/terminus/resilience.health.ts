import { Inject, Injectable, Optional } from '@nestjs/common';
import * as terminus from '@nestjs/terminus';
import { z } from 'zod';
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
  /** The pipelines whose open or isolated circuit makes the check fail. @default none */
  critical?: readonly PipelineName[];
}

// Not an interface, which would not fit the index signature of Terminus's result type.
export type ResilienceHealthStatus = {
  status: 'up' | 'down';
  /** Every pipeline that has a breaker. One with partitions shows its worst state. */
  circuits: Record<string, CircuitState>;
  /** The critical pipelines that are cut off. Present only when down. */
  failing?: string[];
};

const optionsSchema = section({
  critical: z.array(field.text, 'a list of pipeline names').optional(),
});

/** Reports circuits to Terminus. List it in the `providers` of the health controller's module. */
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
   * Reads the state of every circuit, and calls no dependency.
   * @param key The name of the entry in Terminus's report.
   * @throws ResilienceConfigError if a critical pipeline is unknown or has no breaker.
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
    const down = failing.length > 0;
    const status = down ? { status: 'down', circuits, failing } : { status: 'up', circuits };
    const result = { [key]: status } as Record<Key, ResilienceHealthStatus>;
    if (down) throwIfExpected(result);
    return result;
  }

  private circuits(): Record<string, CircuitState> {
    return Object.fromEntries(
      this.app
        .pipelines()
        .flatMap(({ name, circuitState }) => (circuitState ? [[name, circuitState]] : [])),
    );
  }
}

/** Terminus 10 takes any returned result as up. 11 understands both ways, and 12 has no such error. */
function throwIfExpected(result: unknown): void {
  const { HealthCheckError } = terminus as {
    HealthCheckError?: new (message: string, causes: unknown) => Error;
  };
  if (HealthCheckError) throw new HealthCheckError('A critical circuit is open', result);
}
