import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";

/**
 * Fails the requests that wait for nothing but bodies that nobody reads, which would otherwise hang
 * without a word. Its timer keeps the process alive, since the stalled sockets do not.
 */
export class StarvationGuard {
  readonly #timeout: number;
  readonly #waiting: () => Exchange[];
  readonly #stalledAt: () => number;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `stalledAt` says since when every connection has been stalled; Infinity if one is not. */
  constructor(timeout: number, waiting: () => Exchange[], stalledAt: () => number) {
    this.#timeout = timeout;
    this.#waiting = waiting;
    this.#stalledAt = stalledAt;
  }

  /** To be called whenever the waiting requests or the stalls may have changed. */
  update(anyWaiting: boolean): void {
    if (this.#timer === undefined) {
      if (anyWaiting && this.#stalledAt() !== Infinity) this.#check();
    } else if (!anyWaiting) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
  }

  #check(): void {
    const stalledAt = this.#stalledAt();
    const dueAt = (exchange: Exchange) => Math.max(stalledAt, exchange.queuedAt) + this.#timeout;
    const next = this.#waiting().reduce((at, exchange) => Math.min(at, dueAt(exchange)), Infinity);
    if (next === Infinity) return;
    this.#timer = setTimeout(() => {
      const fault = new Fault(
        "QUEUE_STARVED",
        `for ${this.#timeout} ms every connection has been held by an unread response body; ` +
          "read or cancel each body (starvationTimeout)",
      );
      const now = performance.now();
      if (this.#stalledAt() === stalledAt) {
        for (const exchange of this.#waiting()) if (dueAt(exchange) <= now) exchange.fail(fault);
      }
      this.update(false);
      this.#check();
    }, Math.max(1, next - performance.now()));
  }
}
