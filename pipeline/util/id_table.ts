/** More than are usually under way at once. A power of two. */
const RECENT = 2048;

/**
 * Things under way, by ids that are given out in order.
 *
 * A Map would do, but one that gains and loses an entry for each request keeps making new tables,
 * and the old ones keep the requests alive past the young heap: a third of the listener's time.
 */
export class IdTable<T extends { readonly id: number }> {
  size = 0;
  readonly #recent: (T | undefined)[] = Array(RECENT).fill(undefined);
  readonly #older = new Map<number, T>();

  add(entry: T): void {
    const previous = this.#recent[entry.id % RECENT];
    if (previous) this.#older.set(previous.id, previous);
    this.#recent[entry.id % RECENT] = entry;
    this.size++;
  }

  get(id: number): T | undefined {
    const entry = this.#recent[id % RECENT];
    return entry?.id === id ? entry : this.#older.get(id);
  }

  /** `entry` must be in it. */
  delete(entry: T): void {
    if (this.#recent[entry.id % RECENT] === entry) this.#recent[entry.id % RECENT] = undefined;
    else this.#older.delete(entry.id);
    this.size--;
  }

  /** A copy, in the order of the ids. */
  values(): T[] {
    const recent = this.#recent.filter((entry) => entry !== undefined);
    return [...this.#older.values(), ...recent].sort((a, b) => a.id - b.id);
  }
}

/** The id for the `count`th entry: a small integer, and never 0. */
export function idOf(count: number): number {
  return count % (2 ** 30 - 1) + 1;
}
