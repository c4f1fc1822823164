import { Fifo } from "../util/fifo.ts";

/** A bounded queue with one reader. A publisher cannot be slowed, so the oldest item gives way. */
export class Inbox<T> {
  readonly #queue = new Fifo<T>();
  readonly #limit: number;
  #waiting: ((item: T | undefined) => void) | undefined;
  #ended = false;
  dropped = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  put(item: T): void {
    if (this.#waiting) return this.#wake(item);
    if (this.#queue.size >= this.#limit) {
      this.#queue.shift();
      this.dropped++;
    }
    this.#queue.push(item);
  }

  /** The next item; undefined once the inbox has ended and is empty. */
  take(): Promise<T | undefined> {
    if (this.#queue.size > 0 || this.#ended) return Promise.resolve(this.#queue.shift());
    return new Promise((resolve) => this.#waiting = resolve);
  }

  end(): void {
    this.#ended = true;
    this.#wake(undefined);
  }

  #wake(item: T | undefined): void {
    this.#waiting?.(item);
    this.#waiting = undefined;
  }
}
