import type { Call } from '../../core/call.js';
import { CallerCancellation, isAbortSignal } from '../../core/cancellation/caller-signal.js';
import type { Cancellation } from '../../core/cancellation/cancellation.js';
import { Context } from '../../core/context.js';
import { Host } from '../../core/host.js';
import { outcomeOf, rejection, unwrap } from '../../core/outcome.js';
import type { Services } from '../../core/services.js';
import type { Next } from '../../core/strategy.js';
import { show } from '../../core/util/show.js';
import { layersOf, routedLayersOf } from './layers.js';
import { type Partitioning, Partitions } from './partitions.js';
import { chain, type ResolvedStrategy, RunningStrategy } from './running-strategy.js';

/** What a pipeline is made of, outermost first: single steps, and whole other pipelines. */
export interface Layout extends Partitioning {
  readonly links: readonly (ResolvedStrategy | Engine)[];
  /** The name in the events of the pipeline as a whole. @default its own */
  readonly label?: string | undefined;
}

// Counts reconfigurations anywhere, so that a pipeline notices a change in one that it contains
// with a single comparison, and without being held alive by it.
let revision = 0;

/** Runs calls through a pipeline's stages. It keeps its identity, and their state, across reloads. */
export class Engine {
  readonly partitions: Partitions;
  private host: Host;
  private layout: Layout | undefined = undefined;
  private own = new Map<string, RunningStrategy>();
  private outermost: Next<Context> = chain([]);
  private linkedAt = -1;

  /** @param whenConfigured What a call waits for, if it comes before the first `configure`. */
  constructor(
    readonly name: string | undefined,
    readonly services: Services,
    private readonly whenConfigured: () => Promise<void> = () => Promise.resolve(),
  ) {
    this.host = new Host(services, name);
    this.partitions = new Partitions(this.host);
  }

  get configured(): boolean {
    return this.layout !== undefined;
  }

  /** Every stage that a call runs through, outermost first. */
  get strategies(): RunningStrategy[] {
    return (this.layout?.links ?? []).flatMap((link) =>
      link instanceof Engine ? link.strategies : (link.owner.own.get(link.id) ?? []),
    );
  }

  configure(layout: Layout): void {
    const before = this.own;
    const after = new Map<string, RunningStrategy>();
    const host = new Host(this.services, this.name);
    for (const link of layout.links) {
      if (link instanceof Engine || link.owner !== this) continue;
      const { id, strategy } = link;
      const previous = before.get(id);
      const earlier = [...after.values()].filter((it) => it.strategy.kind === strategy.kind).length;
      const stateName = earlier === 0 ? strategy.kind : `${strategy.kind}.${earlier + 1}`;
      const unchanged = previous?.strategy === strategy;
      after.set(
        id,
        unchanged ? previous : new RunningStrategy(this, id, strategy, stateName, host, previous),
      );
    }
    for (const [id, running] of before) if (!after.has(id)) running.instance.dispose?.();

    this.partitions.configure(after.values(), layout);
    this.own = after;
    this.layout = layout;
    this.host = new Host(this.services, layout.label ?? this.name);
    revision++;
  }

  run(call: Call): Promise<unknown> {
    const { signal } = call.options;
    if (!signal) return this.start(call, undefined);
    if (isAbortSignal(signal)) return this.start(call, new CallerCancellation(signal));
    return rejection(new TypeError(`signal must be an AbortSignal, found ${show(signal)}`));
  }

  start(call: Call, cancellation: Cancellation | undefined): Promise<unknown> {
    if (this.linkedAt !== revision) this.link();
    const context = new Context(call, cancellation, 0, undefined, undefined);
    return this.host.tracing ? this.trace(context) : this.enter(context);
  }

  private enter(context: Context): Promise<unknown> {
    const { cancellation } = context;
    return cancellation ? cancellation.run(this.outermost, context) : this.outermost(context);
  }

  private async trace(context: Context): Promise<unknown> {
    const { host } = this;
    host.emit('PipelineExecuting', 'Debug', context, {});
    const startedAt = host.clock.now();
    const outcome = await outcomeOf(this.enter(context));
    const duration = host.clock.now() - startedAt;
    host.emit('PipelineExecuted', 'Information', context, { outcome, duration });
    return unwrap(outcome);
  }

  private link(): void {
    this.linkedAt = revision;
    const awaited = this.unconfigured();
    if (!awaited) {
      const usual = chain(layersOf(this, this.strategies, 'usual'));
      const keyed = chain(layersOf(this, this.strategies, 'keyed'));
      const routed = chain(routedLayersOf(this));
      this.outermost = (context) =>
        (context.call.keyed ? (context.call.router ? routed : keyed) : usual)(context);
      return;
    }
    this.outermost = async (context) => {
      await awaited.whenConfigured();
      this.link();
      return this.outermost(context);
    };
  }

  private unconfigured(): Engine | undefined {
    if (!this.layout) return this;
    const nested = this.layout.links.filter((link) => link instanceof Engine);
    return nested.map((engine) => engine.unconfigured()).find(Boolean);
  }
}
