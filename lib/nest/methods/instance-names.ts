import type { ModulesContainer } from '@nestjs/core';
import { isObject } from '../../core/util/values.js';
import { type Member, membersOf, prototypeOf } from '../discovery.js';

/**
 * Names an application's singletons alike in every replica: by their provider's token, and by its
 * module where the token is not enough. Two instances of one class may be configured differently.
 */
export class InstanceNames {
  private readonly names = new WeakMap<object, string>();
  /** The modules that were there at start-up. Which others are loaded differs between replicas. */
  private readonly eager: ReadonlySet<unknown>;

  constructor(private readonly modules: ModulesContainer) {
    this.eager = new Set(modules.values());
  }

  /** Gives nothing for an instance that is no provider, or whose provider has a namesake. */
  of(instance: object): string | undefined {
    if (!this.names.has(instance)) {
      const holders = this.members().filter(({ wrapper }) => wrapper.instance === instance);
      // A factory may hand out an instance that Nest has constructed for another token.
      const member = holders.find(({ wrapper }) => prototypeOf(wrapper)) ?? holders[0];
      const name = member && this.nameOf(member);
      if (name !== undefined) this.names.set(instance, name);
    }
    return this.names.get(instance);
  }

  /** Whether every provider of the class, as far as they are known by now, has a name. */
  cover(prototype: object): boolean {
    const provides = ({ wrapper }: Member): boolean =>
      prototypeOf(wrapper) === prototype ||
      (isObject(wrapper.instance) && Object.getPrototypeOf(wrapper.instance) === prototype);
    return this.members()
      .filter(provides)
      .every((member) => this.nameOf(member) !== undefined || this.hasName(member));
  }

  private hasName({ wrapper }: Member): boolean {
    return isObject(wrapper.instance) && this.of(wrapper.instance) !== undefined;
  }

  private nameOf(member: Member): string | undefined {
    const token = tokenOf(member);
    const module = member.module.metatype.name;
    const isEager = this.eager.has(member.module);
    const rivals = this.members().filter(
      (other) =>
        other.wrapper !== member.wrapper &&
        tokenOf(other) === token &&
        (!isEager || this.eager.has(other.module)),
    );
    if (isEager && rivals.length === 0) return JSON.stringify([token]);
    const isUnique = rivals.every((other) => other.module.metatype.name !== module);
    return isUnique ? JSON.stringify([token, module]) : undefined;
  }

  private members(): Member[] {
    return membersOf(this.modules).filter(({ wrapper }) => !wrapper.isAlias);
  }
}

function tokenOf({ wrapper: { token } }: Member): string {
  return typeof token === 'function' ? token.name : String(token);
}
