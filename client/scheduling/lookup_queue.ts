import { DeadlineTimer } from "../../pipeline/util/deadline_timer.ts";
import type { Fault } from "../errors.ts";
import type { Exchange, Holder } from "../exchange/exchange.ts";
import { connectTimeout } from "./connect_deadline.ts";

/** The requests of a BalancedPool that have no upstream left to try until a lookup ends. */
export class LookupQueue implements Holder {
  /** `fault` is why its last upstream failed it, if it has had one. */
  readonly #waits = new Map<Exchange, { fault: Fault | undefined; deadline: number }>();
  readonly #deadlineTimer = new DeadlineTimer((now) => this.#expire(now));
  #emptied: PromiseWithResolvers<void> | undefined;

  get size(): number {
    return this.#waits.size;
  }

  push(exchange: Exchange, fault: Fault | undefined): void {
    const deadline = performance.now() + exchange.limits.connectTimeout;
    this.#waits.set(exchange, { fault, deadline });
    exchange.holder = this;
    this.#deadlineTimer.wake(deadline);
  }

  /** Has each look for an upstream again. One that finds none fails with its own fault, or this. */
  release(otherwise: Fault): void {
    for (const [exchange, { fault }] of [...this.#waits]) {
      exchange.holder = undefined;
      this.abandon(exchange);
      exchange.unreachable(fault ?? otherwise);
    }
  }

  abandon(exchange: Exchange): void {
    this.#waits.delete(exchange);
    if (this.size > 0) return;
    this.#emptied?.resolve();
    this.#emptied = undefined;
  }

  /** Resolves when none waits. */
  async emptied(): Promise<void> {
    if (this.size > 0) await (this.#emptied ??= Promise.withResolvers()).promise;
  }

  destroy(reason: unknown): void {
    this.#deadlineTimer.stop();
    for (const exchange of this.#waits.keys()) exchange.fail(reason);
  }

  #expire(now: number): number {
    let next = Infinity;
    for (const [exchange, { fault, deadline }] of this.#waits) {
      if (deadline <= now) exchange.fail(fault ?? connectTimeout(exchange));
      else next = Math.min(next, deadline);
    }
    return next;
  }
}
