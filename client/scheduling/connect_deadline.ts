import type { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import { Fault } from "../errors.ts";
import type { Exchange } from "../exchange/exchange.ts";

/**
 * The `connectTimeout` of the requests that wait for one socket. Their deadlines are worked out when
 * one may be due, so that a dial costs the same however long the queue is.
 */
export class ConnectDeadline {
  readonly #usual: number;
  readonly #deadlineTimer: DeadlineTimer;
  /** The least timeout that a request has had. */
  #least = Infinity;
  /** When the wait began, which may have been several dials ago, and when this dial did. */
  #since = Infinity;
  #dialledAt = Infinity;

  constructor(usual: number, deadlineTimer: DeadlineTimer) {
    this.#usual = usual;
    this.#deadlineTimer = deadlineTimer;
  }

  join(exchange: Exchange): void {
    this.#least = Math.min(this.#least, exchange.limits.connectTimeout);
    if (this.#since !== Infinity) this.#deadlineTimer.wake(this.deadline(exchange));
  }

  dial(): void {
    this.#dialledAt = performance.now();
    this.#since = Math.min(this.#since, this.#dialledAt);
    this.#deadlineTimer.wake(this.#since + this.#least);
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
