/** An item holds its own links, so joining and leaving a list allocates nothing. */
export interface Linked<T extends Linked<T>> {
  list: LinkedList<T> | undefined;
  older: T | undefined;
  newer: T | undefined;
}

/** Items from the oldest to the newest. Either end can be taken, and any item can leave. */
export class LinkedList<T extends Linked<T>> {
  size = 0;
  oldest: T | undefined;
  newest: T | undefined;

  /** Takes the item from the list that it is in, and puts it before `newer`, or else last. */
  add(item: T, newer?: T): void {
    item.list?.delete(item);
    const older = newer ? newer.older : this.newest;
    this.#link(older, item);
    this.#link(item, newer);
    item.list = this;
    this.size++;
  }

  delete(item: T): void {
    this.#link(item.older, item.newer);
    item.list = item.older = item.newer = undefined;
    this.size--;
  }

  #link(older: T | undefined, newer: T | undefined): void {
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
  }

  /** A copy, newest first. */
  values(): T[] {
    const all = [];
    for (let item = this.newest; item; item = item.older) all.push(item);
    return all;
  }
}
