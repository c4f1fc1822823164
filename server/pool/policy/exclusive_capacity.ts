import { type Capacity, SleepWatch } from "./capacity.ts";
import { CORE_SHARE, FAR, NOTICE_MS, OVERDUE_MS, QUICK_MS } from "./constants.ts";
import type { LinkedList } from "./linked_list.ts";
import type { RouteCost } from "./route_cost.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";
import type { Need, Seat, Staffing } from "./staffing.ts";
import type { Gauges, Limits } from "./terms.ts";

/**
 * Workers that each run one request. Routes that compute get one for each core between them, and
 * routes that wait get as many as the cores can carry. One Worker stays free for other routes.
 */
export class ExclusiveCapacity implements Capacity {
  lookIn = Infinity;
  readonly #limits: Limits;
  readonly #staffing: Staffing;
  readonly #sleep: SleepWatch;
  /** Workers that have a request which is not quick, and those that have had it for long. */
  #occupied = 0;
  #held = 0;
  /** Retiring Workers that still have a request, as all do with `"fresh"`. They count against `max`. */
  #leaving = 0;
  /** The cores in use by requests that compute, and by those that wait. */
  #computing = 0;
  #waiting = 0;
  /** The longest usual time among the requests that compute. */
  #heaviest = 0;
  /** Whether every request that is not quick will soon be over, as far as is known. */
  #allBrief = true;
  /** Whether a free Worker is awake, or is about to be woken. It would take whatever is passed. */
  #isWaking = false;
  /** Set when a route's turn has come and the cores are full, so that none slips in before it. */
  #coresAwaited = false;

  constructor(limits: Limits, staffing: Staffing, gauges: Gauges) {
    this.#limits = limits;
    this.#staffing = staffing;
    this.#sleep = new SleepWatch(gauges);
  }

  get #free(): number {
    return this.#staffing.count.serving - this.#occupied;
  }

  get takesQuick(): boolean {
    return this.#free > 0;
  }

  get isFull(): boolean {
    const isInReserve = this.#occupied + this.#leaving > this.#staffing.open;
    if (isInReserve || this.#isWaking || this.#limits.backend !== "thread") return false;
    return this.#free === (this.#canGrow ? this.#keptFree : 0);
  }

  get #canGrow(): boolean {
    const { state, count, ceiling } = this.#staffing;
    return state === "healthy" && count.serving < ceiling;
  }

  /** An `"auto"` pool has another lane for the other routes. */
  get #keptFree(): number {
    return this.#limits.isolation === "exclusive" ? Math.min(this.#limits.spare, 1) : 0;
  }

  /** A Worker would be idle for much of such a request's time, if it had to ask for the next. */
  isQuick({ cost, late }: RouteQueue): boolean {
    return cost.known && cost.time < (cost.computes ? FAR : 1) * QUICK_MS && late === 0;
  }

  survey(placed: LinkedList<Ticket>, now: number): void {
    this.#occupied = this.#held = this.#leaving = 0;
    this.#computing = this.#waiting = this.#heaviest = 0;
    this.#coresAwaited = false;
    this.#allBrief = true;
    this.#isWaking = placed.size > 0;
    this.lookIn = Infinity;
    const silent: Seat[] = [];
    let runaways = 0;
    for (const seat of this.#staffing.seats) {
      const { ticket } = seat;
      if (ticket?.holds === "overdue") runaways++;
      if (ticket && !ticket.holds && now - ticket.since >= NOTICE_MS) silent.push(seat);
    }
    this.#sleep.look(silent.length, now);
    for (const seat of silent) this.#judge(seat, runaways, now);
    for (const seat of this.#staffing.seats) this.#countSeat(seat, now);
    for (let ticket = placed.oldest; ticket; ticket = ticket.newer) this.#add(ticket.route);
  }

  /** Decides whether a Worker's request that has run for some time still counts as computing. */
  #judge(seat: Seat, runaways: number, now: number): void {
    const ticket = seat.ticket!;
    const { route, since } = ticket;
    if (!ticket.late && route.cost.time < FAR * QUICK_MS) {
      ticket.late = true;
      route.late++;
    }
    const cold = seat.warmed.has(route) ? 0 : 2 * this.#staffing.cost.cpu;
    // Each that is let in beside runaways slows all the others, so the next must wait longer.
    const patience = Math.max(FAR * route.cost.time, OVERDUE_MS, cold) *
      (1 + runaways / this.#limits.cores);
    if (since <= this.#sleep.asleepSince!) {
      ticket.holds = "waiting";
      route.cost.guess(0, now - since);
    } else if (now - since > patience) ticket.holds = "overdue";
  }

  #countSeat({ state, ticket, busyFor }: Seat, now: number): void {
    const serves = state === "serving" ? 1 : 0;
    if (ticket && !serves) this.#leaving++;
    if (ticket ? !ticket.holds : serves && busyFor !== undefined) this.lookIn = NOTICE_MS;
    if (!ticket) {
      this.#isWaking ||= serves === 1 && busyFor! < NOTICE_MS;
      // Something that a finished request left behind may be blocking it.
      if (busyFor! >= NOTICE_MS) this.#occupied += serves;
      if (busyFor! >= OVERDUE_MS) this.#held += serves;
    } else if (ticket.holds) {
      this.#allBrief = false;
      this.#occupied += serves;
      const { cost } = ticket.route;
      const heldIn = ticket.since + (cost.waitsBriefly ? OVERDUE_MS : 2 * NOTICE_MS) - now;
      if (heldIn <= 0) this.#held += serves;
      else this.lookIn = Math.min(this.lookIn, heldIn);
      if (ticket.holds === "overdue") return;
      // The longer it waits, the less of a core it has used.
      if (now - ticket.since > cost.time) cost.guess(cost.cpu, now - ticket.since);
      if (!cost.computes) this.#waiting += cost.cpu / Math.max(cost.time, now - ticket.since);
    } else if (ticket.wasAhead ? now - ticket.since >= NOTICE_MS : !this.isQuick(ticket.route)) {
      // Quick requests take every Worker. That must not look like a need when their route stops being quick.
      this.#add(ticket.route, serves);
    }
  }

  #add({ cost }: RouteQueue, workers = 1): void {
    this.#occupied += workers;
    this.#allBrief &&= isBrief(cost);
    if (!cost.computes) return void (this.#waiting += cost.share);
    this.#computing += cost.share;
    this.#heaviest = Math.max(this.#heaviest, cost.time);
  }

  take(route: RouteQueue, now: number): boolean {
    if (this.#places(route, this.#occupied) < 1) return false;
    if (route.cost.known && route.cost.computes) {
      const mustWait = this.#coresAwaited && !this.#isLight(route);
      if (mustWait || this.#fit(route, this.#computing) < 1) {
        this.#coresAwaited = true;
        return false;
      }
    }
    if (this.#free <= this.#keptFree && route.taken > 0 && this.#isKeptFrom(route, now)) {
      return false;
    }
    this.#add(route);
    this.#isWaking = true;
    return true;
  }

  /** The last free Worker is kept from a crowd that may hold it long, as long as another can be started for that. */
  #isKeptFrom({ cost, waiting }: RouteQueue, now: number): boolean {
    if (cost.known && isBrief(cost) || !this.#canGrow) return false;
    return waiting.size > 1 || now - waiting.oldest!.arrived < NOTICE_MS;
  }

  /** Whether it would stand behind far heavier requests. */
  #isLight({ cost }: RouteQueue): boolean {
    return FAR * cost.time < this.#heaviest;
  }

  /** How many more requests of a route that computes fit on the cores, beside that `load`. */
  #fit(route: RouteQueue, load: number): number {
    const cores = this.#limits.cores + (this.#isLight(route) ? 1 : 0) + 1 - CORE_SHARE;
    return Math.floor((cores - load) / route.cost.share);
  }

  /** How many more Workers a route may take. Only one that holds few may dip into the reserve. */
  #places({ taken }: RouteQueue, occupied: number): number {
    const { open, ceiling } = this.#staffing;
    const used = occupied + this.#leaving;
    return used < open ? open - used : FAR * taken < ceiling - used ? 1 : 0;
  }

  /**
   * How many Workers a route lacks, or if negative how many it has beyond its needs. One that waits
   * needs enough for its traffic, and a margin for chance or for its queue. With `n` more, the queue takes
   * `work / n` and their starts take `n * start`, and the sum is least where `n * n = work / start`.
   */
  #lacks(route: RouteQueue, now: number): number {
    const { cost, waiting, taken } = route;
    if (cost.computes) return waiting.size;
    const forQueue = Math.sqrt(waiting.size * cost.time / this.#staffing.cost.cpu);
    const offered = route.offered(now);
    const needed = Math.max(offered / CORE_SHARE, offered + forQueue);
    return Math.min(Math.ceil(needed) - taken, waiting.size);
  }

  need(routes: readonly RouteQueue[], quick: number, now: number): Need {
    const { cores } = this.#limits;
    let [occupied, computing, waiting] = [this.#occupied, this.#computing, this.#waiting];
    for (const route of routes) {
      const { computes, share } = route.cost;
      // A route with nothing running gets a Worker, however busy other routes that wait keep the cores.
      const fit = computes
        ? this.#fit(route, computing)
        : Math.max(Math.floor((CORE_SHARE * cores - waiting) / share) || 0, route.taken ? 0 : 1);
      const most = Math.max(Math.min(fit, this.#places(route, occupied)), 0);
      // Workers that are held may never come back, whatever the route's past says.
      const more = Math.min(Math.max(this.#lacks(route, now), this.#held + 1 - occupied), most);
      occupied += more;
      if (computes) computing += more * share;
      else waiting += more * share;
    }
    const forQuick = Math.min(quick, Math.max(Math.floor(cores - computing), 1));
    const welcome = occupied + Math.max(forQuick, this.#keptFree);
    // A start would slow a short burst of brief requests more than a free Worker would help the others.
    const wanted = this.#allBrief ? occupied + forQuick : welcome;
    return { wanted, welcome, held: this.#held, load: this.#computing + this.#waiting };
  }
}

function isBrief(cost: RouteCost): boolean {
  return cost.computes && cost.time < OVERDUE_MS;
}
