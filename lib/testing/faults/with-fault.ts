import { outcomeOf, promiseOf, unwrap } from '../../core/outcome.js';
import { show } from '../../core/util/show.js';
import type { Awaitable } from '../../core/util/values.js';
import { checkFaults, type Fault } from './fault.js';
import { Injector, type TestApplication } from './injector.js';

export interface WithFaultOptions {
  /** The pipeline's name, or `Class.method` for a method with options of its own. Required. */
  pipeline: string;
  /** Required. */
  fault: Fault;
  /** Leaves the pipeline's other operations alone, unless it is `'down'`. @default any */
  operationKey?: string;
  /** Which of those attempts gets the fault, from 1. @default 1 */
  call?: number;
}

/**
 * Gives one attempt a fault while `fn` runs, and settles as `fn` does. It rejects instead if the fault
 * was never reached, as with a misspelt name, or if no timeout would end a hang.
 *
 * @example
 * const app = await Test.createTestingModule({ imports: [ResilienceTestingModule] }).compile();
 * const pay = () => app.get(PipelineProvider).get('payments').executeOutcome(work);
 * await withFault(app, { pipeline: 'payments', fault: 'down' }, pay);
 */
export async function withFault<T>(
  app: TestApplication,
  { pipeline, operationKey, call = 1, fault }: WithFaultOptions,
  fn: () => Awaitable<T>,
): Promise<T> {
  checkFaults([fault]);
  let seen = 0;
  const injector = new Injector(app, (point) => {
    const matches =
      point.pipeline === pipeline && (operationKey ?? point.operationKey) === point.operationKey;
    return matches && ++seen === call ? fault : undefined;
  });
  const outcome = await outcomeOf(promiseOf(fn, undefined));
  injector.stop();
  if (injector.finding) throw new Error(`Under this fault, ${injector.finding}`);
  if (seen >= call) return unwrap(outcome);
  const called = new Set(injector.steps.map(({ point }) => point.pipeline));
  throw new Error(
    `Call ${call} of ${show(pipeline)} was never made. The pipelines called were: ${[...called].join(', ') || 'none'}`,
    outcome.ok ? undefined : { cause: outcome.error },
  );
}
