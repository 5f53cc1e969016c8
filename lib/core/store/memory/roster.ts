import type { RosterBoard } from '../roster.js';
import type { MemoryLink } from './memory-link.js';

interface Member {
  entry?: string;
  listener?: () => void;
}

/** Entries never expire, since replicas and store share one process. */
export class MemoryRoster implements RosterBoard {
  private readonly members: Set<Member>;
  private readonly own: Member = {};

  constructor(link: MemoryLink) {
    this.members = link.shared('roster', () => new Set<Member>());
  }

  sign(entry: string): Promise<string[]> {
    const others = [...this.members].filter((member) => member !== this.own);
    if (entry !== this.own.entry) for (const { listener } of others) listener?.();
    this.own.entry = entry;
    this.members.add(this.own);
    return Promise.resolve(others.flatMap((member) => member.entry ?? []));
  }

  leave(): Promise<void> {
    this.members.delete(this.own);
    for (const { listener } of this.members) listener?.();
    return Promise.resolve();
  }

  watch(listener: () => void): void {
    this.own.listener = listener;
  }
}
