import type { Counter, Histogram, Meter, MeterProvider, ObservableGauge } from '@opentelemetry/api';

// OpenTelemetry's default buckets, which Polly's histograms get too, and two more: the defaults end
// at 10 s, short of the standard HTTP pipeline's total timeout.
const BUCKETS = [
  0, 5, 10, 25, 50, 75, 100, 250, 500, 750, 1000, 2500, 5000, 7500, 10_000, 30_000, 60_000,
];

export type GaugeName = 'circuits' | 'inFlight' | 'queued';

/** Every instrument, as one provider made them. */
export class Instruments {
  readonly meter: Meter;
  readonly events: Counter;
  readonly pipelineDuration: Histogram;
  readonly attemptDuration: Histogram;
  readonly refusals: Counter;
  readonly gauges: Readonly<Record<GaugeName, ObservableGauge>>;

  constructor(readonly provider: MeterProvider) {
    const meter = (this.meter = provider.getMeter('Polly'));
    const duration = (name: string, description: string): Histogram =>
      meter.createHistogram(name, {
        description,
        unit: 'ms',
        advice: { explicitBucketBoundaries: BUCKETS },
      });
    const gauge = (name: string, unit: string, description: string): ObservableGauge =>
      meter.createObservableGauge(name, { unit, description });

    this.events = meter.createCounter('resilience.polly.strategy.events', {
      description: 'Resilience events, other than the end of a call or of an attempt',
    });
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
    this.gauges = {
      circuits: gauge('resilience.circuit.state', '{circuit}', 'Circuits in each state'),
      inFlight: gauge('resilience.calls.in_flight', '{call}', 'Calls inside a pipeline'),
      queued: gauge('resilience.queue.length', '{call}', 'Calls that wait for a permit'),
    };
  }
}
