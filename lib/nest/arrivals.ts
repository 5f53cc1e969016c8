/**
 * Things that an application has taken in, which can be put back as they were when last found sound.
 * Nest keeps a lazily loaded module that failed, and its mistakes must not fail the next one.
 */
export class Arrivals<Key, Value> extends Map<Key, Value> {
  private accepted = new Set<Key>();
  private readonly refused = new Set<Key>();

  /** Whether a search of the container should pass over it. */
  wasRefused(key: Key): boolean {
    return this.refused.has(key) && !this.has(key);
  }

  accept(): void {
    this.accepted = new Set(this.keys());
  }

  /** Drops all that came since `accept`. */
  refuse(): void {
    for (const key of this.keys()) {
      if (this.accepted.has(key)) continue;
      this.delete(key);
      this.refused.add(key);
    }
  }
}
