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

  /**
   * Takes out the keys that were added since the last `checkpoint`, except those that `stay`.
   * @returns What puts them back, if there were any.
   */
  setAside(stays: (key: Key) => boolean): (() => void) | undefined {
    const aside = [...this].filter(([key]) => !this.accepted.has(key) && !stays(key));
    for (const [key] of aside) this.delete(key);
    if (aside.length === 0) return undefined;
    return () => aside.forEach(([key, value]) => this.set(key, value));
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
