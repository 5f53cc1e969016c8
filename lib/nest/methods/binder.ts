import type { InjectionToken } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { describeProblem } from '../../core/errors.js';
import { isSingleton, membersOf, type Modules, prototypeOf, providersOf } from '../discovery.js';
import { onServer, prepareServer, type Server } from '../handlers/servers.js';
import { Load } from '../runtime/lazy-load.js';
import { PipelineWaiters } from '../runtime/pipeline-waiters.js';
import { RollbackMap } from '../runtime/rollback-map.js';
import type { Runtime } from '../runtime/runtime.js';
import { BINDER } from '../tokens.js';
import { bindingOf, type InstanceBinder, isBindable, setBinding } from './binding.js';
import { BoundClass } from './bound-class.js';
import type { BoundMethod } from './bound-method.js';
import { hasClassUses } from './class-uses.js';
import { systemClock } from '../../core/time/clock.js';
import type { Provided } from './evictions.js';
import { InstanceNames } from './instance-names.js';
import { classNameOf, specsOf } from './method-spec.js';

const binders = new WeakMap<ModulesContainer, Binder>();

/**
 * Knows the decorated classes of one application. It does not depend on the module's options, since
 * the factory that makes them may itself use a provider with decorated methods.
 */
export class Binder implements InstanceBinder {
  readonly brand = BINDER;
  readonly waiters = new PipelineWaiters();
  /** Absent until the module's options exist. */
  private runtime: Runtime | undefined;
  private readonly attachment = Promise.withResolvers<Runtime>();
  readonly whenAttached = this.attachment.promise;
  readonly known = new RollbackMap<object, BoundClass>();
  private readonly named = new WeakSet<BoundClass>();
  private readonly moduleNames = new Map<BoundClass, string>();
  /** The servers of the application's microservices, as far as Nest shows them. */
  readonly servers: Server[] = [];
  private readonly instanceNames: InstanceNames;

  private constructor(private readonly modules: ModulesContainer) {
    this.instanceNames = new InstanceNames(modules);
    onServer(modules, (server) => {
      this.servers.push(server);
      const clock = this.runtime?.services.clock ?? systemClock;
      for (const warning of prepareServer(server, this.methods, clock))
        this.runtime?.log.write('Warning', describeProblem(warning));
    });
  }

  /** The application's one binder, even if it imports both the testing module and the real one. */
  static of(modules: ModulesContainer): Binder {
    const binder = binders.get(modules) ?? new Binder(modules);
    binders.set(modules, binder);
    return binder;
  }

  get classes(): BoundClass[] {
    return [...this.known.values()];
  }

  get methods(): BoundMethod[] {
    return this.classes.flatMap((bound) => [...bound.methods.values()]);
  }

  attach(runtime: Runtime): void {
    this.attachment.resolve((this.runtime = runtime));
  }

  bind(instance: object): void {
    const prototype = Object.getPrototypeOf(instance) as object;
    setBinding(instance, this.known.get(prototype) ?? this.admit(prototype));
  }

  /**
   * Finds the decorated classes, in every scope, and binds the instances that Nest did not
   * construct.
   * @param settled Whether every provider has been resolved, so that factories have run.
   */
  discover(settled: boolean, modules: Modules = this.modules): void {
    for (const { wrapper, module } of membersOf(modules)) {
      const constructed = prototypeOf(wrapper);
      const exists = settled ? isSingleton(wrapper, true) : !wrapper.metatype;
      const instance: unknown = exists ? wrapper.instance : undefined;
      const prototype = isBindable(instance)
        ? (Object.getPrototypeOf(instance) as object)
        : constructed;
      if (!prototype || this.known.wasRolledBack(prototype)) continue;
      if (specsOf(prototype).length === 0 && !hasClassUses(prototype)) continue;

      const bound = this.known.get(prototype) ?? this.add(prototype);
      if (!this.moduleNames.has(bound)) this.moduleNames.set(bound, module.metatype.name);
      bound.singleton &&= isSingleton(wrapper, settled);
      if (isBindable(instance)) setBinding(instance, bound);
    }
    this.assignNames();
  }

  private admit(prototype: object): BoundClass {
    const bound = this.add(prototype);
    // The class may be from a lazily loaded module: find its other classes, and the module's name.
    const load = new Load(this.modules, prototype);
    this.discover(false, load.modules);
    this.runtime?.register(load);
    return bound;
  }

  private readonly providersOf = (token: unknown): Provided[] =>
    providersOf(this.modules, token as InjectionToken).map(({ wrapper }) => {
      const instance: unknown = wrapper.instance;
      const made = isBindable(instance) ? bindingOf(instance) : undefined;
      const prototype = made?.prototype ?? prototypeOf(wrapper);
      return { prototype, bound: made ?? (prototype && this.known.get(prototype)), instance };
    });

  private add(prototype: object): BoundClass {
    const bound = new BoundClass(prototype, this.waiters, this.instanceNames, this.providersOf);
    this.known.set(prototype, bound);
    return bound;
  }

  assignNames(): void {
    const counts = new Map<string, number>();
    for (const prototype of this.known.keys()) {
      counts.set(classNameOf(prototype), (counts.get(classNameOf(prototype)) ?? 0) + 1);
    }
    // Names are fixed once running: renaming a class after a name clash would reset its circuits.
    const namesAreFixed = this.runtime?.phase === 'running';
    const taken = new Set<string>();
    for (const bound of this.known.values()) {
      const plain = classNameOf(bound.prototype);
      const module = this.moduleNames.get(bound);
      const wanted = counts.get(plain) === 1 || !module ? plain : `${module}.${plain}`;
      let name = namesAreFixed && this.named.has(bound) ? bound.name : wanted;
      for (let count = 2; taken.has(name); count++) name = `${wanted}#${count}`;
      taken.add((bound.name = name));
      this.named.add(bound);
    }
  }
}
