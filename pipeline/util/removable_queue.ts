/** A queue that anything can leave early. Each step costs the same at any size. */
export class RemovableQueue<T> {
  readonly #items = new Set<T>();
  /** A new iterator for each `shift` would step again over all that has been deleted. */
  #cursor: Iterator<T, undefined> | undefined;

  get size(): number {
    return this.#items.size;
  }

  add(item: T): void {
    this.#items.add(item);
  }

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const first = (this.#cursor ??= this.#items.values()).next().value!;
    this.#items.delete(first);
    return first;
  }

  delete(item: T): boolean {
    if (!this.#items.delete(item)) return false;
    // An iterator that is not moved keeps every table that the Set has had since.
    this.#cursor = undefined;
    return true;
  }
}
