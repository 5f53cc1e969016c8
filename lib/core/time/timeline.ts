export interface Timer {
  readonly at: number;
  readonly callback: () => void;
  readonly sequence: number;
  /** Its place in the heap; -1 once it has left. */
  index: number;
}

const isBefore = (a: Timer, b: Timer): boolean =>
  a.at === b.at ? a.sequence < b.sequence : a.at < b.at;

/** Timers by due time, then by arrival. A binary heap, so that a test can hold very many. */
export class Timeline {
  private readonly heap: Timer[] = [];
  private added = 0;

  get size(): number {
    return this.heap.length;
  }

  get first(): Timer | undefined {
    return this.heap[0];
  }

  /** Returns the function that cancels it. */
  add(at: number, callback: () => void): () => void {
    const timer = { at, callback, sequence: this.added++, index: this.heap.length };
    this.heap.push(timer);
    this.rise(timer);
    return () => this.remove(timer);
  }

  remove(timer: Timer): void {
    if (timer.index < 0) return;
    const last = this.heap.at(-1) as Timer;
    this.swap(timer, last);
    this.heap.pop();
    timer.index = -1;
    if (last === timer) return;
    this.rise(last);
    this.sink(last);
  }

  private rise(timer: Timer): void {
    for (;;) {
      const parent = timer.index > 0 ? this.heap[(timer.index - 1) >> 1] : undefined;
      if (!parent || isBefore(parent, timer)) return;
      this.swap(timer, parent);
    }
  }

  private sink(timer: Timer): void {
    for (;;) {
      const left = this.heap[2 * timer.index + 1];
      const right = this.heap[2 * timer.index + 2];
      const child = left && right && isBefore(right, left) ? right : left;
      if (!child || isBefore(timer, child)) return;
      this.swap(timer, child);
    }
  }

  private swap(a: Timer, b: Timer): void {
    [a.index, b.index] = [b.index, a.index];
    this.heap[a.index] = a;
    this.heap[b.index] = b;
  }
}
