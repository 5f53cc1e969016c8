import {
  InjectPipeline,
  type PipelineProvider,
  type ResilienceControl,
  Resilient,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';

declare module 'nestjs-resilience-pipelines' {
  interface PipelineNames {
    payments: true;
  }
}

declare const pipelines: PipelineProvider;
declare const control: ResilienceControl;

pipelines.get('payments');
pipelines.get('Orders.place');
pipelines.tryGet('anything');
Resilient('payments');
Timeout('payments');
Timeout('1.5s');

// @ts-expect-error Not a declared name.
pipelines.get('paymnets');
// @ts-expect-error Not a declared name.
void control.isolate('paymnets');
// @ts-expect-error Not a declared name.
Resilient('paymnets');
// @ts-expect-error Not a declared name.
Retry('paymnets');
// @ts-expect-error Not a declared name.
InjectPipeline('paymnets');
// @ts-expect-error Neither a name nor a duration.
Timeout('2sec');
