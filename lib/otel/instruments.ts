import type { Counter, Histogram, Meter, MeterProvider, ObservableGauge } from '@opentelemetry/api';
import { CallStarts } from './call-starts.js';

// OpenTelemetry's default buckets, which Polly's histograms get too, and two more: the defaults end
// at 10 s, short of the standard HTTP pipeline's total timeout.
const BUCKETS = [
  0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10_000, 30_000, 60_000,
];

/** Each gauge's name, unit and description. All read 0 when there is nothing to report. */
const GAUGES = {
  circuits: ['resilience.circuit.state', '{circuit}', 'Circuits in each state'],
  inFlight: ['resilience.calls.in_flight', '{call}', 'Calls inside a pipeline'],
  oldest: ['resilience.calls.oldest_age', 'ms', 'Time that the oldest call has run'],
  queued: ['resilience.queue.length', '{call}', 'Calls that wait for a permit'],
  longestWait: ['resilience.queue.longest_wait', 'ms', 'Time that the first in a queue has waited'],
  trouble: ['resilience.pipeline.trouble', '{pipeline}', '1 while it is stuck, or saturated'],
  overdue: ['resilience.calls.overdue', '{call}', 'Calls that have run for too long'],
  denied: ['resilience.pipeline.denied', '{pipeline}', '1 while nearly all calls get a 401 or 403'],
  limitSize: ['resilience.limit.size', '{permit}', 'Permits of a bulkhead or rate limiter'],
  limitUsed: ['resilience.limit.used', '{permit}', 'Permits that this replica has taken'],
  storeLost: ['resilience.store.lost', '{store}', '1 while the store does not answer'],
  reloadFailed: ['resilience.reload.failed', '{reload}', '1 while a refused change stands'],
} as const;

export type GaugeName = keyof typeof GAUGES;

/** Every instrument, as one provider made them. */
export class Instruments {
  readonly meter: Meter;
  readonly events: Counter;
  readonly callStarts: CallStarts;
  readonly pipelineDuration: Histogram;
  readonly attemptDuration: Histogram;
  readonly refusals: Counter;
  readonly shedRequests: Counter;
  readonly gauges: Readonly<Record<GaugeName, ObservableGauge>>;

  constructor(readonly provider: MeterProvider) {
    const meter = (this.meter = provider.getMeter('Polly'));
    const duration = (name: string, description: string): Histogram =>
      meter.createHistogram(name, {
        description,
        unit: 'ms',
        advice: { explicitBucketBoundaries: BUCKETS },
      });

    this.events = meter.createCounter('resilience.polly.strategy.events', {
      description: 'Resilience events, other than the end of a call or of an attempt',
    });
    this.callStarts = new CallStarts(this.events);
    this.pipelineDuration = duration(
      'resilience.polly.pipeline.duration',
      'Time that a call spent in a pipeline',
    );
    this.attemptDuration = duration(
      'resilience.polly.strategy.attempt.duration',
      'Time that one attempt of a retry or hedging strategy took',
    );
    this.refusals = meter.createCounter('resilience.refusals', {
      unit: '{call}',
      description: 'Calls turned away by a circuit breaker, rate limiter or bulkhead',
    });
    this.shedRequests = meter.createCounter('resilience.requests.shed', {
      unit: '{request}',
      description: 'Incoming requests that an overloaded process turned away',
    });
    this.gauges = Object.fromEntries(
      Object.entries(GAUGES).map(([key, [name, unit, description]]) => [
        key,
        meter.createObservableGauge(name, { unit, description }),
      ]),
    ) as Record<GaugeName, ObservableGauge>;
  }
}
