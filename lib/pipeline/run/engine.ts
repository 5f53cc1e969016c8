import { type Call, type CallRules, DEFAULT_RULES } from '../../core/call.js';
import { type CallerCancellation, cancellationOf } from '../../core/cancellation/caller-signal.js';
import { Context } from '../../core/context.js';
import { hookAttempts } from '../../core/events/attempt-hook.js';
import type { CallCounter } from '../../core/events/event-hub.js';
import { verdictOnCall } from '../../core/failure/verdict.js';
import { Flights } from '../../core/flights.js';
import { Host } from '../../core/host.js';
import { promiseOf, whenSettled } from '../../core/outcome.js';
import { Nesting } from '../../core/propagation/nesting.js';
import { type Release, ReleasePolicy } from '../../core/results/release-policy.js';
import type { Services } from '../../core/services.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import type { PipelineSettings } from '../define/checked-pipeline.js';
import type { ResolvedPipeline, ResolvedStrategy } from '../resolve/resolved-pipeline.js';
import { chain, lastLayerOf, nest } from './layers.js';
import { Partitions } from './partitions.js';

/** A strategy with its state. Each partition has a further instance, which `Partitions` holds. */
export interface RunningStrategy extends ResolvedStrategy {
  /** Its name in a store. Numbered within its kind, so adding other kinds does not change it. */
  readonly stateName: string;
  readonly instance: StrategyInstance;
}

type Configuration = Pick<ResolvedPipeline, 'links' | 'label' | keyof PipelineSettings> & {
  /** It runs the rest of calls that another engine has begun, and has reported. */
  readonly isInnerSegment?: boolean;
};

// Counts reconfigurations anywhere, so that a pipeline notices a change in one that it contains
// with a single comparison, and without being held alive by it.
let revision = 0;

/**
 * Runs calls through a pipeline's strategies. It keeps its identity, and their state, across
 * reloads.
 */
export class Engine {
  readonly partitions: Partitions;
  private host: Host;
  private configuration: Configuration | undefined = undefined;
  private own = new Map<string, RunningStrategy>();
  private outermost: Next<Context> = chain([]);
  private rules = DEFAULT_RULES;
  private lastLayer: StrategyInstance | undefined = undefined;
  /** False for an inner segment that only carries on the attempts of the one around it. */
  private ownsAttempts = true;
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
    return this.configuration !== undefined;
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
    this.host = new Host(this.services, configuration.label ?? this.name);
    revision++;
  }

  /** An engine that runs only these of its strategies. It holds no state, and reports as this one does. */
  subset(
    links: readonly RunningStrategy[],
    isInnerSegment = this.configuration?.isInnerSegment,
  ): Engine {
    const engine = new Engine(this.name, this.services);
    engine.configure({
      links,
      label: this.configuration?.label,
      release: this.release,
      isInnerSegment,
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
    if (this.linkedAt !== revision) this.link();
    call.rules = this.rules;
    const { attemptHook, callCounter } = this.services.events;
    if (attemptHook && this.ownsAttempts) hookAttempts(call, attemptHook, this.host.pipeline);
    const { continues } = call.options;
    const context = new Context(
      call,
      cancellation,
      continues?.attemptNumber ?? 0,
      undefined,
      continues,
    );
    if (this.configuration?.isInnerSegment) return this.enter(context);
    if (this.host.tracing) return this.trace(context);
    return callCounter ? this.count(context, callCounter) : this.enter(context);
  }

  private count(context: Context, counter: CallCounter): Promise<unknown> {
    const { clock } = this.services;
    const startedAt = clock.now();
    return whenSettled(this.enter(context), (outcome) =>
      counter(this.name, outcome, context, clock.now() - startedAt),
    );
  }

  private enter(context: Context): Promise<unknown> {
    const { cancellation } = context;
    if (cancellation) return cancellation.run(this.outermost, context);
    const { call } = context;
    call.lastLayer = call.keyed ? undefined : this.lastLayer;
    const result = this.outermost(context);
    return call.lastLayer ? result : result.then(this.rules.release.give);
  }

  private trace(context: Context): Promise<unknown> {
    const { host } = this;
    const { clock, services } = host;
    let flights = services.flights.get(this.name);
    if (!flights) services.flights.set(this.name, (flights = new Flights()));
    flights.label = host.pipeline;
    const flight = flights.begin(clock.now());
    host.emit('PipelineExecuting', 'Debug', context, {});
    return whenSettled(this.enter(context), (outcome) => {
      const now = clock.now();
      const duration = now - flight.startedAt;
      const verdict = verdictOnCall(outcome, context);
      flights.end(flight, now, verdict === 'success' || verdict === 'answer');
      host.emit('PipelineExecuted', 'Information', context, { outcome, duration });
      services.events.callCounter?.(this.name, outcome, context, duration);
    });
  }

  private link(): void {
    this.linkedAt = revision;
    this.lastLayer = undefined;
    this.ownsAttempts =
      !this.configuration?.isInnerSegment ||
      this.strategies.some(({ traits }) => traits.startsAttempts);
    const awaited = this.unconfigured();
    if (!awaited) {
      this.outermost = nest(this);
      this.rules = this.findRules();
      this.lastLayer = lastLayerOf(this);
      return;
    }
    this.outermost = async (context) => {
      await awaited.whenConfigured();
      this.link();
      context.call.rules = this.rules;
      return this.outermost(context);
    };
  }

  private findRules(): CallRules {
    const { strategies } = this;
    return {
      release: new ReleasePolicy(this.release, this.host),
      queues: strategies.some(({ traits }) => traits.queues),
    };
  }

  private unconfigured(): Engine | undefined {
    if (!this.configuration) return this;
    const nested = this.configuration.links.filter((link) => link instanceof Engine);
    return nested.map((engine) => engine.unconfigured()).find(Boolean);
  }
}
