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
  lastId = 0;
  readonly #recent: (T | undefined)[] = Array(RECENT).fill(undefined);
  readonly #older = new Map<number, T>();

  /** `ids` is how many there are. They are small integers, and come round within hours. */
  constructor(readonly ids: number = 2 ** 30 - 1) {}

  /** The id that is given out after `id`, unless it is in use. It is never 0. */
  after(id: number): number {
    return id % this.ids + 1;
  }

  /** The next id that is not in use. */
  nextId(): number {
    do this.lastId = this.after(this.lastId); while (this.get(this.lastId));
    return this.lastId;
  }

  add(entry: T): void {
    const previous = this.#recent[entry.id % RECENT];
    if (previous) this.#older.set(previous.id, previous);
    this.#recent[entry.id % RECENT] = entry;
    this.size++;
  }

  get(id: number): T | undefined {
    const entry = this.#recent[id % RECENT];
    return entry?.id === id ? entry : this.#older.size > 0 ? this.#older.get(id) : undefined;
  }

  /** `entry` must be in it. */
  delete(entry: T): void {
    if (this.#recent[entry.id % RECENT] === entry) this.#recent[entry.id % RECENT] = undefined;
    else this.#older.delete(entry.id);
    this.size--;
  }

  /** A copy, from the oldest id to the newest. */
  values(): T[] {
    const recent = this.#recent.filter((entry) => entry !== undefined);
    const age = ({ id }: T) => (this.lastId - id + this.ids) % this.ids;
    return [...this.#older.values(), ...recent].sort((a, b) => age(b) - age(a));
  }
}
