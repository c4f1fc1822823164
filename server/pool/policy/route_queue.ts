import { FAR, LONGEST_MS, NOTICE_MS, OVERLOAD, SAMPLE_MS } from "./constants.ts";
import { LinkedList } from "./linked_list.ts";
import { RouteCost } from "./route_cost.ts";

/**
 * A request, as the policy knows it. It is in one list until it is claimed: its route's queue, or
 * one of those that have been passed to the Workers.
 */
export class Ticket<Request = unknown> {
  list: LinkedList<Ticket> | undefined;
  older: Ticket | undefined;
  newer: Ticket | undefined;
  /** When it arrived, then when it was passed, then when it was claimed. */
  since: number;
  /** Whether it was claimed as a quick request, without a place of its own. */
  wasAhead = false;
  /** Set once it has run long, as a quick route's request should not. */
  late = false;
  /** Set once it is known to hold its Worker for long, and so no longer counts against the cores. */
  holds: "waiting" | "overdue" | undefined;
  /** What its Worker has reported. Without a report it was quick. */
  cost: { cpu: number; time: number } | undefined;

  constructor(readonly request: Request, readonly route: RouteQueue, readonly arrived: number) {
    this.since = arrived;
  }
}

/**
 * One route in one lane: its costs, the requests that wait, and which of them is next.
 *
 * That is the oldest, unless the route is overloaded. The oldest one's client is then about to leave,
 * and the work would be lost, so the newest is next. Clients that outlast those who left are patient,
 * and still go first.
 */
export class RouteQueue {
  readonly cost = new RouteCost();
  readonly waiting = new LinkedList<Ticket>();
  /** How many of its requests are passed or running, and how many of those are late. */
  taken = 0;
  late = 0;
  /** The Workers' time that it has been given. The route that has had least goes first. */
  used = 0;
  /** It counts as overloaded until then. The policy clears this. */
  overloadedUntil: number | undefined;
  /** How long those who left had waited. While it is 0, everybody counts as patient. */
  #patience = 0;
  #window = { from: -Infinity, came: 0, left: 0, served: 0 };
  /** Requests a millisecond that have lately had to be queued, as of `#rateAt`. */
  #rate = 0;
  #rateAt = 0;

  /** How many Workers its steady traffic keeps busy, by Little's law. */
  offered(now: number): number {
    return this.#rateBy(now) * this.cost.time;
  }

  #rateBy(now: number): number {
    return this.#rate * Math.exp((this.#rateAt - now) / LONGEST_MS);
  }

  add(ticket: Ticket): void {
    this.#rate = this.#rateBy(ticket.arrived) + 1 / LONGEST_MS;
    this.#rateAt = ticket.arrived;
    this.#window.came++;
    this.waiting.add(ticket);
  }

  get overloaded(): boolean {
    return this.overloadedUntil !== undefined;
  }

  next(now: number): Ticket | undefined {
    const { oldest, newest } = this.waiting;
    if (!this.overloaded || !oldest || !newest) return oldest;
    if (now - oldest.arrived >= this.#patience * OVERLOAD.outlasts) return oldest;
    const waited = now - newest.arrived;
    // One that has only just come is tried in any case: the route may simply be slower than its clients.
    return waited + this.cost.time < this.#patience || waited < NOTICE_MS ? newest : undefined;
  }

  /** Takes back a request that was passed. */
  restore(ticket: Ticket): void {
    let newer = this.waiting.oldest;
    while (newer && newer.arrived < ticket.arrived) newer = newer.newer;
    this.waiting.add(ticket, newer);
  }

  served(): void {
    this.#window.served++;
  }

  /**
   * A request got no answer, because its client left or it was refused. That shows overload only if
   * the queue was the cause, and nobody has waited far longer. So those who abort early on purpose
   * cannot turn the order against the others.
   */
  lost(ticket: Ticket, why: "left" | "refused", now: number): void {
    const age = now - ticket.arrived;
    const queued = ticket.list ? age : ticket.since - ticket.arrived;
    const longest = now - (this.waiting.oldest ?? ticket).arrived;
    if (queued < 2 * NOTICE_MS || 2 * queued < age || 2 * age < longest) return;
    if (now - this.#window.from > OVERLOAD.ms) {
      this.#window = { from: now, came: 0, left: 0, served: 0 };
      if (!this.overloaded) this.#patience = 0;
    }
    if (why === "left") this.#patience += (age - this.#patience) / (this.#patience ? 4 : 1);
    const left = ++this.#window.left;
    if (left < OVERLOAD.least || left * OVERLOAD.served < this.#window.served) return;
    // Requests that leave at one moment, with few coming after them, had one client, which has gone.
    if (now - this.#window.from < SAMPLE_MS || FAR * this.#window.came < left) return;
    this.overloadedUntil = now + OVERLOAD.ms;
  }
}
