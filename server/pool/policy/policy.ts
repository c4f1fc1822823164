/**
 * Which request a lane's Workers get next, and how many Workers it has. The policy does no I/O and
 * reads no clock. It is told of events, with the time, and `decide` answers with what to do.
 *
 *     arrived ──▶ its route's queue ──▶ passed ──▶ claimed ──▶ ended
 *        └──────── if quick, and nobody waits ──────┘ └─▶ recalled, if no Worker gets to it
 *
 * Invariants:
 * - A request is passed only when a Worker is about to take it, unless its route is quick. One that
 *   is on standby wakes no Worker, and is recalled before another route's is passed.
 * - A route's requests are passed in the order that they came, unless it is overloaded.
 * - Of the routes that wait, the one that has had least of the Workers' time goes first. Under a
 *   `max` with no reserve, the request that came first does.
 * - At most `max` and `reserve` Workers are starting or serving, and none but the first starts
 *   without the memory for it.
 * - It refuses nothing. Only `maxQueue` and `queueTimeout` do.
 */
import type { Capacity } from "./capacity.ts";
import {
  AHEAD_MS,
  CLAIM_MS,
  FAR,
  LONGEST_MS,
  MOST_AHEAD,
  NOTICE_MS,
  QUICK_MS,
  STALL_MS,
  TICK_MS,
} from "./constants.ts";
import { ExclusiveCapacity } from "./exclusive_capacity.ts";
import { LinkedList } from "./linked_list.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";
import { SharedCapacity } from "./shared_capacity.ts";
import { type Seat, Staffing } from "./staffing.ts";
import { Standby } from "./standby.ts";
import type { Gauges, Limits, Wake } from "./terms.ts";

export interface Decision<Request> {
  /** To take back from the Workers' queue, where that is still possible. Newest first. */
  recall: Ticket<Request>[];
  /** To put on the Workers' queue, in this order. */
  pass: Ticket<Request>[];
  /** How many idle Workers to wake: the one that was woken for a batch may be blocked by its first. */
  wake: number;
  start: "here" | "aside" | undefined;
  retire: Seat[];
  /** The routes whose overload is over. */
  relieved: RouteQueue[];
  /** When to decide again if nothing happens. */
  lookAt: number;
}

export class Policy<Request> {
  readonly staffing: Staffing;
  readonly #capacity: Capacity;
  readonly #inOrder: boolean;
  /** The routes that have requests in their queues, and those that are overloaded. */
  readonly #queues = new Set<RouteQueue>();
  readonly #overloaded = new Set<RouteQueue>();
  /** Requests that are passed and not claimed: the quick ones, and the others. */
  readonly #ahead = new LinkedList<Ticket>();
  readonly #placed = new LinkedList<Ticket>();
  readonly #standby = new Standby();
  /** What the route that went last had used. One that was away starts from here, not from behind. */
  #used = 0;
  #claimedAt = 0;

  constructor(limits: Limits, gauges: Gauges) {
    this.staffing = new Staffing(limits, gauges);
    const Kind = limits.concurrency ? SharedCapacity : ExclusiveCapacity;
    this.#capacity = new Kind(limits, this.staffing, gauges);
    this.#inOrder = !limits.concurrency && limits.reserve === 0;
  }

  /** Whether a request waits in a route's queue, so that any event may call for a decision. */
  get rations(): boolean {
    return this.#queues.size > 0;
  }

  /** A shared Worker's block that lasts this long is not warm-up. */
  get stallAfter(): number {
    return Math.max(STALL_MS, FAR * this.staffing.cost.app);
  }

  /** Returns whether it is passed at once, with no decision. */
  arrived(ticket: Ticket<Request>): boolean {
    const { route } = ticket;
    this.#standby.arrived(ticket);
    const mayPass = this.#standby.tickets.size === 0 &&
      (this.#inOrder ? !this.rations : route.waiting.size === 0);
    if (mayPass && this.#capacity.isQuick(route) && this.#hasRoomAhead(route)) {
      this.#ahead.add(ticket);
      route.taken++;
      return true;
    }
    route.add(ticket);
    this.#queues.add(route);
    return false;
  }

  #hasRoomAhead({ cost }: RouteQueue): boolean {
    const { size } = this.#ahead;
    return size < MOST_AHEAD && size * cost.time <= 2 * AHEAD_MS * this.staffing.count.serving;
  }

  isPassed(ticket: Ticket): boolean {
    return this.#hasPlace(ticket) || ticket.list === this.#standby.tickets;
  }

  /** One on standby counts towards its route's Workers only once it is claimed. */
  #hasPlace({ list }: Ticket): boolean {
    return list === this.#ahead || list === this.#placed;
  }

  wakeFor({ list }: Ticket<Request>): Wake {
    return list === this.#placed ? "now" : list === this.#ahead ? "batch" : "none";
  }

  /** It was passed, and has been taken back. */
  recalled(ticket: Ticket<Request>): void {
    if (this.#hasPlace(ticket)) ticket.route.taken--;
    ticket.route.restore(ticket);
    this.#queues.add(ticket.route);
  }

  /** It leaves the lane without having run. */
  withdrawn(ticket: Ticket<Request>): void {
    if (this.#hasPlace(ticket)) ticket.route.taken--;
    ticket.list!.delete(ticket);
    if (ticket.route.waiting.size === 0) this.#queues.delete(ticket.route);
  }

  claimed(ticket: Ticket<Request>, seat: Seat, now: number): void {
    if (!this.#hasPlace(ticket)) ticket.route.taken++;
    ticket.wasAhead = ticket.list === this.#ahead;
    ticket.list!.delete(ticket);
    seat.ticket = ticket;
    seat.load++;
    ticket.since = seat.usedAt = this.#claimedAt = now;
  }

  /** Its Worker says that it has used `cpu` in `time` so far, and is waiting for something. */
  waits(ticket: Ticket<Request>, cpu: number, time: number): void {
    ticket.holds = "waiting";
    ticket.route.cost.guess(cpu, time);
  }

  /** Its Worker is done with it. Only one that took `QUICK_MS` or more has a `cost` and a time. */
  ended(ticket: Ticket<Request>, seat: Seat, now = ticket.since): void {
    const { route, cost } = ticket;
    if (seat.ticket === ticket) seat.ticket = undefined;
    seat.load--;
    seat.usedAt = Math.max(seat.usedAt, now);
    route.taken--;
    route.served();
    if (ticket.late) route.late--;
    // A Worker that was stopped or has crashed reports nothing.
    if (seat.state !== "serving" && seat.state !== "retiring") return;
    const isWarm = seat.warmed.has(route);
    if (!isWarm) seat.warmed.add(route);
    if (!cost) route.cost.record(QUICK_MS / FAR, QUICK_MS / FAR);
    else if (isWarm) route.cost.record(cost.cpu, cost.time);
    else route.cost.guess(cost.cpu, cost.time);
  }

  /** It will get no answer. Returns whether that makes its route overloaded. */
  lost(ticket: Ticket<Request>, why: "left" | "refused", now: number): boolean {
    const { route } = ticket;
    route.lost(ticket, why, now);
    if (!route.overloaded || this.#overloaded.has(route)) return false;
    this.#overloaded.add(route);
    return true;
  }

  /** A route has blocked a Worker. Returns whether that was warm-up, and is not held against it. */
  forgives(seat: Seat, route: RouteQueue, ms: number): boolean {
    const total = (seat.blocks.get(route) ?? 0) + ms;
    seat.blocks.set(route, total);
    return total <= this.staffing.warmUp;
  }

  /** The caller has set each seat's `busyFor`. */
  decide(now: number): Decision<Request> {
    const { staffing } = this;
    const capacity = this.#capacity;
    const relieved = [...this.#overloaded].filter(({ overloadedUntil }) => overloadedUntil! <= now);
    for (const route of relieved) {
      route.overloadedUntil = undefined;
      this.#overloaded.delete(route);
    }
    capacity.survey(this.#placed, now);
    const hasStood = stood(this.#ahead, now) >= NOTICE_MS;
    const isStuck = !capacity.takesQuick && now - this.#claimedAt >= NOTICE_MS;
    const isLate = stood(this.#ahead, now) >= TICK_MS ||
      stood(this.#placed, now) >= CLAIM_MS;
    const wake = isLate ? this.#ahead.size + this.#placed.size : 0;
    const { tickets: standby } = this.#standby;
    const recalls = hasStood && (isStuck || !capacity.isQuick(this.#ahead.oldest!.route)) ||
      standby.oldest && this.#standbyRoom(standby.oldest.route, now) === 0;
    const passed = recalls ? [this.#ahead, this.#placed, standby] : [];
    const recall = passed.flatMap((list) => [...list.values()]);
    recall.sort((a, b) => b.arrived - a.arrived);
    const pass = recalls ? [] : this.#pass(now);

    let quick = hasStood ? this.#ahead.size : 0;
    const others = [];
    for (const route of this.#queues) {
      if (capacity.isQuick(route)) quick += route.waiting.size;
      else if (route.next(now)) others.push(route);
    }
    const need = capacity.need(others, quick, now);
    const start = staffing.start(need, quick > 0 || others.length > 0, now);
    const retire = staffing.retire(need, now);
    let lookAt = Math.min(now + this.#lookIn(start !== undefined), staffing.lookAt);
    for (const route of this.#overloaded) lookAt = Math.min(lookAt, route.overloadedUntil!);
    return { recall, pass, wake, start, retire, relieved, lookAt } as Decision<Request>;
  }

  #lookIn(starts: boolean): number {
    const { lookIn } = this.#capacity;
    if (starts || this.#ahead.size > 0) return TICK_MS;
    const waits = this.rations || this.#standby.tickets.size > 0;
    return Math.min(lookIn, this.#placed.size > 0 ? CLAIM_MS : waits ? NOTICE_MS : Infinity);
  }

  #pass(now: number): Ticket[] {
    const passed = [];
    const routes = new Set(this.#queues);
    // With no Worker free only standby is left, and that is for a route that waits alone.
    const mayPass = () => this.#capacity.takesQuick || this.#queues.size === 1;
    for (let ticket; mayPass() && (ticket = this.#next(routes, now));) {
      const { route } = ticket;
      const list = this.#listFor(route, now);
      if (!list) {
        routes.delete(route);
        continue;
      }
      list.add(ticket);
      if (route.waiting.size === 0) this.#queues.delete(route);
      ticket.since = now;
      ticket.holds = list !== this.#ahead && route.cost.waitsBriefly ? "waiting" : undefined;
      if (this.#hasPlace(ticket)) route.taken++;
      this.#used = Math.max(route.used, this.#used);
      // A route of streams would never get another turn if it paid for all their time at once.
      route.used = this.#used + Math.min(route.cost.time || NOTICE_MS, LONGEST_MS);
      passed.push(ticket);
    }
    return passed;
  }

  /** Where a route's next request goes, if there is room for it. */
  #listFor(route: RouteQueue, now: number): LinkedList<Ticket> | undefined {
    const capacity = this.#capacity;
    const { tickets: standby } = this.#standby;
    if (capacity.isQuick(route)) {
      return capacity.takesQuick && this.#hasRoomAhead(route) ? this.#ahead : undefined;
    }
    if (capacity.takesQuick && capacity.take(route, now)) return this.#placed;
    // Half of the backlog stays in the route's queue, which is what makes the pool grow.
    const room = Math.min(this.#standbyRoom(route, now), route.waiting.size - 1);
    return standby.size < room ? standby : undefined;
  }

  #standbyRoom(route: RouteQueue, now: number): number {
    const comeBack = now - this.#claimedAt < NOTICE_MS;
    const isOnly = this.#queues.size === (route.waiting.size > 0 ? 1 : 0) && this.#ahead.size === 0;
    return comeBack && isOnly && this.#capacity.isFull ? this.#standby.room(route, now) : 0;
  }

  #next(routes: Iterable<RouteQueue>, now: number): Ticket | undefined {
    let first: Ticket | undefined;
    let least = Infinity;
    for (const route of routes) {
      const ticket = route.next(now);
      const used = this.#inOrder ? 0 : Math.max(route.used, this.#used);
      if (!ticket || used > least || (used === least && ticket.arrived >= first!.arrived)) continue;
      first = ticket;
      least = used;
    }
    return first;
  }
}

/** How long the oldest of these has stood unclaimed. */
function stood({ oldest }: LinkedList<Ticket>, now: number): number {
  return oldest ? now - oldest.since : 0;
}
