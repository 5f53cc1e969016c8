/**
 * A map of registrations that can be rolled back to its last valid state. Nest keeps a lazily
 * loaded module that failed, and its mistakes must not make the next module fail too.
 */
export class RollbackMap<Key, Value> extends Map<Key, Value> {
  private accepted = new Set<Key>();
  private readonly rolledBack = new Set<Key>();

  /** Whether the key was rolled back, so that discovery must not register it again. */
  wasRolledBack(key: Key): boolean {
    return this.rolledBack.has(key) && !this.has(key);
  }

  checkpoint(): void {
    this.accepted = new Set(this.keys());
  }

  /** Drops every key added since the last `checkpoint`. */
  rollBack(): void {
    for (const key of this.keys()) {
      if (this.accepted.has(key)) continue;
      this.delete(key);
      this.rolledBack.add(key);
    }
  }
}
