import type { Cancellation } from '../../core/cancellation/cancellation.js';
import type { Context } from '../../core/context.js';
import { isTimeout } from '../../core/failure/causes.js';
import type { Host } from '../../core/host.js';
import { Gate } from '../../core/limits/gate.js';
import { rejection } from '../../core/outcome.js';
import type { Circuit, Ticket } from './circuit.js';
import type { SharedCircuit } from './shared/shared-circuit.js';

/** The share of a timeout that may go on queueing before the timeout is ours, not the dependency's. */
const NEGLIGIBLE_WAIT = 0.1;

/** One call that a circuit has let in. It follows the call's aborts and its time in our queues. */
export class Admission extends Gate {
  /** Set only where slow calls count. */
  slowAt: number | undefined = undefined;

  constructor(
    private readonly circuit: Circuit | SharedCircuit,
    private readonly ticket: Ticket,
    private readonly host: Host,
    parent: Cancellation | undefined,
  ) {
    super(parent);
  }

  get wasSlow(): boolean {
    return this.slowAt !== undefined && this.host.clock.now() - this.queueTime >= this.slowAt;
  }

  refusal(): (() => Promise<never>) | undefined {
    if (this.circuit.stillAdmits(this.ticket)) return undefined;
    const error = this.circuit.refusal();
    return () => rejection(this.host.refuse(error, this.context as Context));
  }
}

/** Whether an error is a timeout that our own queues brought about, by using up the attempt's time. */
export function timedOutByQueueing(error: unknown, admission: Admission | undefined): boolean {
  if (!isTimeout(error)) return false;
  if (error.queued || admission?.queued) return true;
  // Only an outer timeout has covered all of the admission's waits. An inner one knows its own.
  const waited = admission?.aborted
    ? Math.max(admission.queueTime, error.queueTime)
    : error.queueTime;
  return waited > NEGLIGIBLE_WAIT * error.timeout;
}
