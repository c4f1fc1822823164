/** One word of shared memory that wakes one thread. A second ring before it wakes costs nothing. */
export class Wakeup {
  readonly #words: Int32Array;
  readonly #index: number;

  constructor(words: Int32Array, index: number) {
    this.#words = words;
    this.#index = index;
  }

  ring(): void {
    if (Atomics.exchange(this.#words, this.#index, 1) === 0) {
      Atomics.notify(this.#words, this.#index);
    }
  }

  /** Rings even if it seems to have been rung, by a thread that may have been killed halfway. */
  ringAgain(): void {
    Atomics.store(this.#words, this.#index, 1);
    Atomics.notify(this.#words, this.#index);
  }

  /** Calls `look` now and after each ring, until it returns false. The event loop runs between. */
  async answer(look: () => boolean): Promise<void> {
    while (true) {
      Atomics.store(this.#words, this.#index, 0);
      if (!look()) return;
      const wait = Atomics.waitAsync(this.#words, this.#index, 0);
      await (wait.async ? wait.value : new Promise((resolve) => setImmediate(resolve)));
    }
  }

  /** From inside `look`: blocks until a ring, for at most `ms`. Returns whether there was one. */
  nap(ms: number): boolean {
    const rung = Atomics.wait(this.#words, this.#index, 0, ms) !== "timed-out";
    if (rung) Atomics.store(this.#words, this.#index, 0);
    return rung;
  }

  /** Spins until a ring, for at most `ms`. If there was one, the caller must look: `answer` will not. */
  spin(ms: number): boolean {
    // While the word is not 0, a ring wakes nobody.
    if (Atomics.compareExchange(this.#words, this.#index, 0, 2) !== 0) return false;
    const until = performance.now() + ms;
    while (Atomics.load(this.#words, this.#index) === 2 && performance.now() < until);
    return Atomics.exchange(this.#words, this.#index, 0) === 1;
  }

  /** Blocks the thread until `heard` says so or `ms` have passed. `heard` runs after each ring. */
  block(heard: () => boolean, ms: number): void {
    const until = performance.now() + ms;
    do Atomics.store(this.#words, this.#index, 0); while (
      !heard() &&
      Atomics.wait(this.#words, this.#index, 0, until - performance.now()) !== "timed-out"
    );
    // The ring that was used up here may have been meant for `answer`.
    this.ring();
  }
}
