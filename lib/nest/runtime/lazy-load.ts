import type { ModulesContainer } from '@nestjs/core';
import { loadedWith, type Member, membersOf, type Modules, prototypeOf } from '../discovery.js';

/**
 * The modules that Nest is loading with a class or a feature. Lazy loads can overlap, and each must
 * succeed or fail by its own definitions.
 */
export class Load {
  readonly modules: Modules;
  /** Absent if no module has the subject, as for an instance that is bound by hand. */
  private readonly subjects: ReadonlySet<unknown> | undefined;

  /** @param subject A class's prototype, or a feature. */
  constructor(all: ModulesContainer, subject: object) {
    const holders = membersOf(all).filter((member) => subjectOf(member) === subject);
    this.modules = holders.length > 0 ? loadedWith(all, holders) : all;
    if (holders.length > 0) this.subjects = new Set(membersOf(this.modules).map(subjectOf));
  }

  has(subject: object): boolean {
    return this.subjects?.has(subject) ?? true;
  }
}

function subjectOf({ wrapper }: Member): unknown {
  return prototypeOf(wrapper) ?? wrapper.instance;
}
