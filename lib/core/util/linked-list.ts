/** An item carries its own links, so it can be in one list at a time. */
export interface Linked<T> {
  previous: T | undefined;
  next: T | undefined;
}

/** Adds at the end and removes from anywhere in constant time, without allocating. */
export class LinkedList<T extends Linked<T>> {
  first: T | undefined = undefined;
  last: T | undefined = undefined;
  size = 0;

  push(item: T): void {
    item.previous = this.last;
    if (this.last) this.last.next = item;
    else this.first = item;
    this.last = item;
    this.size++;
  }

  /** Does nothing for an item that was removed already. */
  remove(item: T): void {
    const { previous, next } = item;
    if (previous === undefined && this.first !== item) return;
    if (previous) previous.next = next;
    else this.first = next;
    if (next) next.previous = previous;
    else this.last = previous;
    item.previous = item.next = undefined;
    this.size--;
  }

  /** Without `previous`, the item goes first. */
  protected insertAfter(previous: T | undefined, item: T): void {
    const next = previous ? previous.next : this.first;
    item.previous = previous;
    item.next = next;
    if (previous) previous.next = item;
    else this.first = item;
    if (next) next.previous = item;
    else this.last = item;
    this.size++;
  }
}
