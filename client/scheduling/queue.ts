import { Fault } from "../errors.ts";
import type { Exchange, Holder } from "../exchange/exchange.ts";

/** Exchanges that wait, first in first out. They are the links, so any one leaves in constant time. */
export class Queue implements Holder {
  readonly #onAbandon: () => void;
  #first: Exchange | undefined;
  #last: Exchange | undefined;
  #size = 0;

  /** `onAbandon` is called after a failed exchange has left. */
  constructor(onAbandon: () => void) {
    this.#onAbandon = onAbandon;
  }

  get first(): Exchange | undefined {
    return this.#first;
  }

  get size(): number {
    return this.#size;
  }

  push(exchange: Exchange): void {
    this.#link(exchange, this.#last, undefined);
  }

  /** Puts exchanges ahead of all others, in their own order. */
  prepend(exchanges: Exchange[]): void {
    const after = this.#first;
    for (const exchange of exchanges) {
      this.#link(exchange, after ? after.before : this.#last, after);
    }
  }

  remove(exchange: Exchange): Exchange {
    const { before, after } = exchange;
    if (before) before.after = after;
    else this.#first = after;
    if (after) after.before = before;
    else this.#last = before;
    exchange.holder = exchange.before = exchange.after = undefined;
    this.#size--;
    return exchange;
  }

  /** Takes out, in order, all exchanges or those that pass a test. */
  take(test?: (exchange: Exchange) => boolean): Exchange[] {
    const taken = test ? this.toArray().filter(test) : this.toArray();
    for (const exchange of taken) this.remove(exchange);
    return taken;
  }

  toArray(): Exchange[] {
    const all = [];
    for (let exchange = this.#first; exchange; exchange = exchange.after) all.push(exchange);
    return all;
  }

  abandon(exchange: Exchange): void {
    this.remove(exchange);
    this.#onAbandon();
  }

  #link(exchange: Exchange, before: Exchange | undefined, after: Exchange | undefined): void {
    exchange.holder = this;
    exchange.before = before;
    exchange.after = after;
    if (before) before.after = exchange;
    else this.#first = exchange;
    if (after) after.before = exchange;
    else this.#last = exchange;
    this.#size++;
  }
}

export function queueFull(max: number): Fault {
  return new Fault("QUEUE_FULL", `${max} requests are waiting already (maxQueue)`);
}
