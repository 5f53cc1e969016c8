import * as z from 'zod';
import { show } from '../core/util/show.js';
import type { AppView } from '../nest/inspect.js';
import type { ResilienceControl } from '../nest/resilience-control.js';
import { RequestError } from './exchange.js';
import { type Action, MAX_CHAOS_DURATION } from './protocol.js';

const pipeline = z.string();
const share = z.number().positive().max(1);
const duration = z.number().positive().max(MAX_CHAOS_DURATION, 'may be an hour at most');

const actionSchema = z.discriminatedUnion('action', [
  z.strictObject({ action: z.enum(['isolate', 'close', 'endChaos']), pipeline }),
  z.strictObject({ action: z.enum(['stopChaos', 'resumeChaos']) }),
  z
    .strictObject({
      action: z.literal('startChaos'),
      pipeline,
      kind: z.enum(['fault', 'latency', 'lostAnswer']),
      rate: share,
      duration,
      latency: duration.optional(),
      abortWhen: z
        .strictObject({ failureRatio: share, minimumThroughput: z.int().positive().default(10) })
        .optional(),
    })
    .refine(({ kind, latency }) => kind !== 'latency' || latency !== undefined, {
      path: ['latency'],
      message: 'is required for the kind latency',
    }),
]);

export function parseAction(body: unknown): Action {
  const result = actionSchema.safeParse(body);
  if (result.success) return result.data;
  const problems = result.error.issues.map(
    ({ path, message }) => `${path.join('.') || 'body'}: ${message}`,
  );
  throw new RequestError(400, problems.join('; '));
}

export function perform(action: Action, control: ResilienceControl, app: AppView): Promise<void> {
  switch (action.action) {
    case 'isolate':
      return control.isolate(action.pipeline);
    case 'close':
      return control.close(action.pipeline);
    case 'endChaos':
      return control.endChaos(action.pipeline);
    case 'stopChaos':
      return control.stopChaos();
    case 'resumeChaos':
      return control.resumeChaos();
    case 'startChaos': {
      const { pipeline, kind, rate, duration, latency, abortWhen } = action;
      // Every kind is spelled out, so that configured chaos adds nothing to what was asked for.
      const trigger = { enabled: true, injectionRate: rate };
      // Replicas before 0.4.0 refuse a control that names this kind, so it is named only where it is used.
      const namesLostAnswer =
        kind === 'lostAnswer' ||
        app
          .get(pipeline)
          ?.strategies()
          .some(({ options }) => 'lostAnswer' in options && options.lostAnswer);
      const chaos = {
        ...trigger,
        fault: kind === 'fault' && trigger,
        latency: kind === 'latency' && { ...trigger, delay: latency },
        outcome: false,
        behavior: false,
        ...(namesLostAnswer && { lostAnswer: kind === 'lostAnswer' && trigger }),
      } as const;
      return control.setChaos(pipeline, chaos, { duration, abortWhen });
    }
  }
}

/** What was done, in words for the log. */
export function describeAction(action: Action): string {
  switch (action.action) {
    case 'isolate':
      return `Isolated the circuit of ${show(action.pipeline)}`;
    case 'close':
      return `Closed the circuit of ${show(action.pipeline)}`;
    case 'endChaos':
      return `Ended the chaos in ${show(action.pipeline)}`;
    case 'stopChaos':
      return 'Stopped all chaos';
    case 'resumeChaos':
      return 'Resumed chaos';
    case 'startChaos': {
      const { pipeline, kind, rate, duration, latency, abortWhen } = action;
      const until = abortWhen
        ? `, or until the failure ratio reaches ${abortWhen.failureRatio}`
        : '';
      const what = {
        fault: 'faults',
        latency: `${latency} ms of latency`,
        lostAnswer: 'lost answers',
      }[kind];
      return `Started chaos in ${show(pipeline)}: ${what} at rate ${rate} for ${duration / 1000} s${until}`;
    }
  }
}
