import type { Call, PipelineFacts } from '../../core/call.js';
import { type CallerCancellation, cancellationOf } from '../../core/cancellation/caller-signal.js';
import { Context } from '../../core/context.js';
import { Host } from '../../core/host.js';
import { type Outcome, promiseOf, whenSettled } from '../../core/outcome.js';
import { Nesting } from '../../core/propagation/nesting.js';
import { type Release, ReleasePolicy } from '../../core/results/release-policy.js';
import type { Services } from '../../core/services.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import type { PipelineSettings } from '../define/checked-pipeline.js';
import type { ResolvedPipeline, ResolvedStrategy } from '../resolve/resolved-pipeline.js';
import { nest } from './layers.js';
import { Partitions } from './partitions.js';
import { prioritizing } from './prioritizing.js';

/** A strategy with its state. Each partition has a further instance, which `Partitions` holds. */
export interface RunningStrategy extends ResolvedStrategy {
  /** Its name in a store. Numbered within its kind, so adding other kinds does not change it. */
  readonly stateName: string;
  readonly instance: StrategyInstance;
}

type Configuration = Pick<ResolvedPipeline, 'links' | 'label' | keyof PipelineSettings> & {
  /** It runs the rest of calls that another engine has begun, and has reported. */
  readonly isInnerSegment?: boolean;
  /** Its work is the rest of the same pipeline. */
  readonly hasInnerSegment?: boolean;
};

/** One configuration of an engine. Others watch this, so that an engine holds none of its users alive. */
interface Version {
  isCurrent: boolean;
}

/** The strategies, nested and ready for calls. */
interface Linked extends PipelineFacts {
  readonly outermost: Next<Context>;
  /** False for an inner segment that only carries on the attempts of the one around it. */
  readonly ownsAttempts: boolean;
  /** Those of this engine, and of the engines whose strategies it uses. */
  readonly versions: readonly Version[];
  /** Ends a call that cannot be aborted. One that can is ended by its `CallerCancellation`. */
  readonly succeed: (result: unknown) => unknown;
}

/**
 * Runs calls through a pipeline's strategies. It keeps its identity, and their state, across
 * reloads.
 */
export class Engine {
  readonly partitions: Partitions;
  private configuration: Configuration | undefined = undefined;
  private own = new Map<string, RunningStrategy>();
  private version: Version = { isCurrent: true };
  private linked: Linked | undefined = undefined;

  /** @param whenConfigured What a call waits for, if it comes before the first `configure`. */
  constructor(
    readonly name: string | undefined,
    readonly services: Services,
    private readonly whenConfigured: () => Promise<void> = () => Promise.resolve(),
  ) {
    this.partitions = new Partitions(new Host(services, name));
  }

  get configured(): boolean {
    return this.configuration !== undefined;
  }

  /** The layer of its `priorityBy`, if it has one. */
  get prioritizing(): StrategyInstance | undefined {
    const priorityBy = this.configuration?.priorityBy;
    return priorityBy && prioritizing(priorityBy, this.name);
  }

  /** Every strategy that a call runs through, outermost first. */
  get strategies(): RunningStrategy[] {
    return (this.configuration?.links ?? []).flatMap((link) =>
      link instanceof Engine ? link.strategies : (link.owner.own.get(link.id) ?? []),
    );
  }

  /** A pipeline without a `release` of its own takes that of the outermost pipeline that it uses. */
  private get release(): Release | undefined {
    return [this, ...this.strategies.map(({ owner }) => owner)]
      .map(({ configuration }) => configuration?.release)
      .find((it) => it !== undefined);
  }

  configure(configuration: Configuration): void {
    const before = this.own;
    const after = new Map<string, RunningStrategy>();
    const host = new Host(this.services, this.name);
    for (const link of configuration.links) {
      if (link instanceof Engine || link.owner !== this) continue;
      const { id, kind, name, create } = link;
      const previous = before.get(id);
      // Options that a reload leaves unchanged keep their `create`, and so their instance.
      if (previous?.create === create) {
        after.set(id, previous);
        continue;
      }
      const earlier = [...after.values()].filter((it) => it.kind === kind).length;
      const stateName = earlier === 0 ? kind : `${kind}.${earlier + 1}`;
      const instance = create(host.named(name, stateName), previous?.instance);
      after.set(id, { ...link, stateName, instance });
    }
    for (const [id, running] of before) if (!after.has(id)) running.instance.dispose?.();

    this.partitions.configure(after.values(), configuration);
    this.own = after;
    this.configuration = configuration;
    this.version.isCurrent = false;
    this.version = { isCurrent: true };
  }

  /** For when the application has shut down. */
  dispose(): void {
    for (const running of this.own.values()) {
      for (const it of [running.instance, ...this.partitions.instancesOf(running)]) it.dispose?.();
    }
  }

  /** An engine that runs only these of its strategies. It holds no state, and reports as this one does. */
  subset(
    links: readonly RunningStrategy[],
    isInnerSegment = this.configuration?.isInnerSegment,
    hasInnerSegment = this.configuration?.hasInnerSegment,
  ): Engine {
    const engine = new Engine(this.name, this.services);
    engine.configure({
      links,
      label: this.configuration?.label,
      release: this.release,
      priorityBy: this.configuration?.priorityBy,
      isInnerSegment,
      hasInnerSegment,
    });
    return engine;
  }

  run(call: Call): Promise<unknown> {
    if (this.services.propagation) call.nesting = Nesting.of(this.services);
    const mayAbort = call.options.signal || call.nesting?.around;
    return mayAbort ? this.runAbortable(call) : this.start(call, undefined);
  }

  /** Apart from `run`, where its closure would cost every call an allocation. */
  private runAbortable(call: Call): Promise<unknown> {
    return promiseOf(() => {
      const cancellation = cancellationOf(call);
      return cancellation.deliveredAs(this.start(call, cancellation));
    }, undefined);
  }

  /** For a stream, whose reader must be able to abort it: what to give `start`. */
  cancellationFor(call: Call): CallerCancellation {
    call.nesting = Nesting.of(this.services);
    return cancellationOf(call);
  }

  start(call: Call, cancellation: CallerCancellation | undefined): Promise<unknown> {
    const linked = (call.pipeline = this.link());
    const { host } = linked;
    const { events, lifetime } = this.services;
    const { attemptHook, interceptor, counting } = events;
    call.generation = lifetime.admit();
    if (attemptHook && linked.ownsAttempts) call.aroundAttempts(attemptHook);
    if (interceptor && !this.configuration?.hasInnerSegment) call.intercept(interceptor);
    const { continues } = call.options;
    const attemptNumber = continues?.attemptNumber ?? 0;
    const context = new Context(call, cancellation, attemptNumber, undefined, continues);
    const isReported = (counting || host.tracing) && !this.configuration?.isInnerSegment;
    return isReported ? this.report(linked, context) : enter(linked, context);
  }

  private report(linked: Linked, context: Context): Promise<unknown> {
    const { host } = linked;
    const { clock, tracing } = host;
    const startedAt = clock.now();
    const answered = this.services.events.callCounter?.(context.call, startedAt);
    if (tracing) host.emit('PipelineExecuting', 'Debug', context, {});
    return whenSettled(enter(linked, context), (outcome) => {
      const now = clock.now();
      const duration = now - startedAt;
      const count = answered?.(outcome, context, now);
      const ended = (outcome: Outcome, at: number): void => {
        if (tracing) host.emit('PipelineExecuted', 'Information', context, { outcome, duration });
        count?.(outcome, at);
      };
      // Only its end shows whether a stream has failed.
      const isOpen =
        context.streams &&
        outcome.ok &&
        context.followStream({ ended: (failure) => ended(failure ?? outcome, clock.now()) });
      if (!isOpen) ended(outcome, now);
    });
  }

  private link(): Linked {
    for (const { isCurrent } of this.linked?.versions ?? [])
      if (!isCurrent) this.linked = undefined;
    return (this.linked ??= this.linkAnew());
  }

  private linkAnew(): Linked {
    const { strategies, configuration } = this;
    const engines = [...new Set(this.engines)];
    const awaited = engines.find(({ configured }) => !configured);
    const host = new Host(this.services, configuration?.label ?? this.name);
    const release = new ReleasePolicy(this.release, host);
    const { lifetime } = this.services;
    return {
      name: this.name,
      host,
      release,
      succeed: (result) => (lifetime.callEnded(), release.give(result)),
      queues: strategies.some(({ traits }) => traits.queues),
      outermost: awaited ? (context) => this.enterAfter(awaited, context) : nest(this),
      ownsAttempts:
        !configuration?.isInnerSegment || strategies.some(({ traits }) => traits.startsAttempts),
      versions: engines.map(({ version }) => version),
    };
  }

  private async enterAfter(awaited: Engine, context: Context): Promise<unknown> {
    await awaited.whenConfigured();
    return (context.call.pipeline = this.link()).outermost(context);
  }

  /** This engine, and all that it takes strategies from. */
  private get engines(): Engine[] {
    const links = this.configuration?.links ?? [];
    return [this, ...links.flatMap((it) => (it instanceof Engine ? it.engines : it.owner))];
  }
}

function enter({ outermost, host, succeed }: Linked, context: Context): Promise<unknown> {
  if (context.cancellation) return context.cancellation.run(outermost, context);
  const { lifetime } = host.services;
  lifetime.running++;
  const work = outermost(context);
  // Passes on the rejected promise, since throwing again would nearly double the cost of a refusal.
  return work.then(succeed, () => (lifetime.callEnded(), work));
}
