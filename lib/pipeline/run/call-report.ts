import type { Context } from '../../core/context.js';
import type { CountedCall } from '../../core/events/event-hub.js';
import type { Host } from '../../core/host.js';
import type { Outcome } from '../../core/outcome.js';

/** Times one call, and tells the application's counter and the listeners of its start and its end. */
export class CallReport {
  private readonly startedAt: number;
  private readonly counted: CountedCall | undefined;
  private readonly tracing: boolean;

  constructor(
    private readonly host: Host,
    private readonly context: Context,
  ) {
    this.tracing = host.tracing;
    this.startedAt = host.clock.now();
    this.counted = host.services.events.callCounter?.(context.call, this.startedAt);
    if (this.tracing) host.emit('PipelineExecuting', 'Debug', context, {});
  }

  answered(outcome: Outcome): void {
    const { context } = this;
    const now = this.host.clock.now();
    const duration = now - this.startedAt;
    this.counted?.answered(outcome, context, now);
    const isOpen = context.streams && outcome.ok && this.followStream(outcome, duration);
    if (!isOpen) this.ended(outcome, duration, now);
  }

  /** Only its end shows whether a stream has failed. */
  private followStream(first: Outcome, duration: number): boolean {
    return this.context.followStream({
      ended: (failure) => this.ended(failure ?? first, duration, this.host.clock.now()),
    });
  }

  private ended(outcome: Outcome, duration: number, now: number): void {
    const { host, context } = this;
    if (this.tracing) host.emit('PipelineExecuted', 'Information', context, { outcome, duration });
    this.counted?.ended(outcome, context, now);
  }
}
