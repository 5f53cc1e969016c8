import { startMetrics } from './otel.js';

/** The work, and one record in the metrics SDK with the tags of our histogram of calls. */
export function create(_, work) {
  const { meterProvider, recordedCalls } = startMetrics();
  const histogram = meterProvider
    .getMeter('Polly')
    .createHistogram('resilience.polly.pipeline.duration');
  const call = (id) => {
    histogram.record(0.001, {
      'event.name': 'PipelineExecuted',
      'event.severity': 'Information',
      'pipeline.name': 'payments',
      'operation.key': 'Payments.charge',
    });
    return work(id);
  };
  return { call, recordedCalls };
}
