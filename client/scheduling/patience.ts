import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange.ts";
import type { Watchdog } from "../watchdog.ts";

/**
 * The `connectTimeout` of the requests that wait for one socket. Their deadlines are worked out when
 * one may be due, so that a dial costs the same however long the queue is.
 */
export class Patience {
  readonly #usual: number;
  readonly #watchdog: Watchdog;
  /** The least timeout that a request has had. */
  #least = Infinity;
  /** When the wait began, which may have been several dials ago, and when this dial did. */
  #since = Infinity;
  #dialledAt = Infinity;

  constructor(usual: number, watchdog: Watchdog) {
    this.#usual = usual;
    this.#watchdog = watchdog;
  }

  join(exchange: Exchange): void {
    this.#least = Math.min(this.#least, exchange.limits.connectTimeout);
    if (this.#since !== Infinity) this.#watchdog.wake(this.deadline(exchange));
  }

  dial(): void {
    this.#dialledAt = performance.now();
    this.#since = Math.min(this.#since, this.#dialledAt);
    this.#watchdog.wake(this.#since + this.#least);
  }

  /** Nobody waits any more. */
  reset(): void {
    this.#since = Infinity;
  }

  readonly deadline = ({ queuedAt, limits }: Exchange): number =>
    Math.max(this.#since, queuedAt) + limits.connectTimeout;

  /** Whether the dial has outlasted the client's own timeout. */
  isStale(now: number): boolean {
    return now - this.#dialledAt >= this.#usual;
  }
}

export function connectTimeout({ limits }: Exchange): Fault {
  return new Fault(
    "CONNECT_TIMEOUT",
    `nothing came for ${limits.connectTimeout} ms (connectTimeout)`,
  );
}
