import type { ConfigSources } from '../../config/source-merger.js';
import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import { closeCircuits, isIsolated, isolateCircuits } from '../../pipeline/run/circuits.js';
import type { Runtime } from '../runtime/runtime.js';
import { quote } from '../telemetry/text.js';
import type { ChaosNote } from './chaos-notes.js';
import { fieldOf, type Kind, NO_CHAOS, OFF } from './fields.js';
import { decodePatch } from './patch-codec.js';

/** One fleet-wide control for this replica to apply: a stop, update, chaos or isolation. */
export interface Order {
  readonly kind: Kind;
  readonly name: string;
  readonly value: string;
  /** When the control ends, by the application's clock. */
  readonly endsAt: number;
  /** The id of the stored entry that this comes from or, if it is held locally, that it overrides. */
  id?: string | undefined;
  readonly note?: ChaosNote | undefined;
  done?: boolean;
  reported?: boolean;
}

/** Carries out as many orders as this replica can. The others wait for its pipelines to change. */
export class ControlApplier {
  constructor(private readonly runtime: Runtime) {}

  apply(orders: readonly Order[]): void {
    const open = (...kinds: Kind[]): Order[] =>
      orders.filter(({ kind, done }) => !done && kinds.includes(kind));
    for (const order of open('stop')) {
      this.runtime.overrides.setChaosStopped(order.value !== OFF);
      order.done = true;
    }
    this.patch(open('update', 'chaos').filter((order) => this.admits(order)));
    // Isolate last, since an update may add the breaker.
    for (const order of open('isolate')) this.switchCircuit(order);
  }

  private switchCircuit(order: Order): void {
    const engine = this.runtime.registry.find(order.name)?.engine;
    const hasBreaker = engine?.strategies.some(({ instance }) => instance.circuit);
    if (order.value === OFF) {
      order.done = true;
      if (engine && hasBreaker) closeCircuits(engine);
    } else if (!engine || !hasBreaker) {
      this.warn(order, engine ? 'it has no circuitBreaker' : 'there is no such pipeline');
    } else if (!isIsolated(engine)) {
      // Not marked `done`: a reload may replace the breaker, which must then be isolated again.
      isolateCircuits(engine);
    }
  }

  private admits(order: Order): boolean {
    const { runtime } = this;
    if (this.isOver(order)) return true;
    if (!runtime.find(order.name)) return this.warn(order, 'there is no such pipeline');
    const forbidden = order.kind === 'chaos' && order.value !== NO_CHAOS && !runtime.chaos.allowed;
    return !forbidden || this.warn(order, 'chaos is off in this application');
  }

  private patch(orders: Order[]): void {
    if (orders.length === 0 || (orders.length > 1 && !this.reload(orders))) return;
    // One patch may be valid only on top of another, so repeat while any more are accepted.
    const errors = new Map<Order, unknown>();
    let left = orders;
    for (let before = Infinity; left.length < before; left = left.filter(({ done }) => !done)) {
      before = left.length;
      for (const order of left) errors.set(order, this.reload([order])?.error);
    }
    for (const order of left) {
      // If new chaos is invalid, still end the chaos that it was meant to replace.
      if (order.kind === 'chaos') this.reload([{ ...order, value: OFF }]);
      if (!order.reported)
        this.runtime.reportFailedReload(fieldOf(order.kind, order.name), errors.get(order));
      order.reported = true;
    }
  }

  /** Applies the orders in one reload. Gives the error if that fails. */
  private reload(orders: Order[]): { error: unknown } | undefined {
    const { runtime } = this;
    try {
      const change = this.sourcesWith(orders);
      if (change) runtime.reload(change, 'the store');
    } catch (error) {
      return { error };
    }
    for (const order of orders) {
      order.done = true;
      // A stand-in that only ends the chaos before an invalid order mends nothing.
      if (!order.reported || order.value !== OFF)
        runtime.failedReloads.delete(fieldOf(order.kind, order.name));
      if (order.kind === 'chaos') this.followChaos(order);
    }
    return undefined;
  }

  private followChaos(order: Order): void {
    const { experiments, services } = this.runtime;
    const { name, id, value, endsAt, note: { abortWhen, aborted, stopped } = {} } = order;
    if (this.isOver(order)) {
      const takenBack = aborted ? 'aborted' : stopped ? 'stopped' : 'reset';
      experiments.end(name, value === OFF ? takenBack : 'expired');
    } else {
      experiments.begin(name, { duration: endsAt - services.clock.now(), abortWhen, id });
    }
  }

  /** Gives nothing when there is nothing to change. */
  private sourcesWith(orders: Order[]): Partial<ConfigSources> | undefined {
    const updates = new Map(this.runtime.sources.updates);
    const chaos = new Map(this.runtime.sources.chaos);
    let changed = false;
    for (const order of orders) {
      const source = order.kind === 'chaos' ? chaos : updates;
      const over = this.isOver(order);
      changed ||= !over || source.has(order.name);
      if (over) source.delete(order.name);
      else source.set(order.name, readStored(order.name, order.value));
    }
    return changed ? { updates, chaos } : undefined;
  }

  private isOver({ value, endsAt }: Order): boolean {
    return value === OFF || endsAt <= this.runtime.services.clock.now();
  }

  private warn(order: Order, reason: string): false {
    const line = `The fleet's ${order.kind} is not applied here, since ${reason}: pipeline=${quote(order.name)}`;
    if (!order.reported) this.runtime.log.write('Warning', line);
    order.reported = true;
    return false;
  }
}

export function readStored(name: string, text: string): unknown {
  try {
    return decodePatch(text);
  } catch {
    const message = `the stored patch is not JSON, found ${show(text)}; reset the pipeline`;
    throw configError(`pipelines.${name}`, message);
  }
}
