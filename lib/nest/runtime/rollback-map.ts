/**
 * Things that an application has taken in, which can be put back as they were when last found sound.
 * Nest keeps a lazily loaded module that failed, and its mistakes must not fail the next one.
 */
export class RollbackMap<Key, Value> extends Map<Key, Value> {
  private accepted = new Set<Key>();
  private readonly rolledBack = new Set<Key>();

  /** Whether a search of the container should pass over it. */
  wasRolledBack(key: Key): boolean {
    return this.rolledBack.has(key) && !this.has(key);
  }

  checkpoint(): void {
    this.accepted = new Set(this.keys());
  }

  /** Drops all that came since `accept`. */
  rollBack(): void {
    for (const key of this.keys()) {
      if (this.accepted.has(key)) continue;
      this.delete(key);
      this.rolledBack.add(key);
    }
  }
}
