const SMALLEST_SWEEP = 64;

/** A map that drops expired entries whenever it has doubled in size, so that it needs no timer. */
export class SweptMap<Value> extends Map<string, Value> {
  private sweepAt = SMALLEST_SWEEP;

  obtain(key: string, create: () => Value, isSpent: (value: Value) => boolean): Value {
    const found = this.get(key);
    if (found) return found;
    if (this.size >= this.sweepAt) {
      for (const [other, value] of this) if (isSpent(value)) this.delete(other);
      this.sweepAt = Math.max(SMALLEST_SWEEP, this.size * 2);
    }
    const value = create();
    this.set(key, value);
    return value;
  }
}
