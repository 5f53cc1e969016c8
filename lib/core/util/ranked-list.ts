import { type Linked, LinkedList } from './linked-list.js';

/** A list in order of rank, lowest first, and of arrival within a rank. Ranks are small integers. */
export class RankedList<T extends Linked<T> & { readonly rank: number }> extends LinkedList<T> {
  private readonly newest: (T | undefined)[] = [];

  newestOf(rank: number): T | undefined {
    return this.newest[rank];
  }

  /** The first item of each rank that has any. */
  *oldestOfEach(): Generator<T> {
    for (let item = this.first; item; item = this.newest[item.rank]?.next) yield item;
  }

  override push(item: T): void {
    let before: T | undefined;
    for (let rank = item.rank; rank >= 0 && !before; rank--) before = this.newest[rank];
    this.insertAfter(before, item);
    this.newest[item.rank] = item;
  }

  override remove(item: T): void {
    const { rank, previous } = item;
    if (this.newest[rank] === item)
      this.newest[rank] = previous?.rank === rank ? previous : undefined;
    super.remove(item);
  }
}
