const MOST_ERRORS = 20;
const LONGEST_MESSAGE = 300;

/** An error of one route. `time` and `message` are those of the last of `count`. */
export interface RecentError {
  time: number;
  pool: string;
  route: string | undefined;
  message: string;
  count: number;
}

/** The pools' latest errors. Repeats count as one, so that a flood of one hides no other. */
export class RecentErrors {
  /** Oldest first. */
  readonly #errors = new Map<string, RecentError>();

  add(pool: string, route: string | undefined, text: string): void {
    const message = text.split("\n", 1)[0]!.slice(0, LONGEST_MESSAGE);
    // Repeats differ in the request's path, and in numbers.
    const key = JSON.stringify([pool, route, message.replace(/\/\S*|\d+/g, "")]);
    const count = (this.#errors.get(key)?.count ?? 0) + 1;
    this.#errors.delete(key);
    this.#errors.set(key, { time: Date.now(), pool, route, message, count });
    if (this.#errors.size > MOST_ERRORS) this.#errors.delete(this.#errors.keys().next().value!);
  }

  /** Newest first. */
  list(): RecentError[] {
    return [...this.#errors.values()].reverse();
  }
}
