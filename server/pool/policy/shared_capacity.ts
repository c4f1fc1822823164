import { type Capacity, SleepWatch } from "./capacity.ts";
import { AHEAD_MS, COMPUTES, NOTICE_MS, QUICK_MS, SAMPLE_MS } from "./constants.ts";
import type { LinkedList } from "./linked_list.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";
import type { Need, Staffing } from "./staffing.ts";
import type { Gauges, Limits } from "./terms.ts";

/**
 * Workers that each run many requests. Waiting is free there, so only CPU time counts: requests are
 * passed no faster than the threads can do their work, and the backlog stays where it can be ordered.
 */
export class SharedCapacity implements Capacity {
  lookIn = Infinity;
  readonly takesQuick = true;
  readonly isFull = false;
  readonly #limits: Limits;
  readonly #staffing: Staffing;
  readonly #sleep: SleepWatch;
  /** Workers that are full or have long been blocked, and those that are only busy. */
  #held = 0;
  #busy = 0;
  /** The milliseconds of work that are passed and presumably not done, and that are not even claimed. */
  #owed = 0;
  #unclaimed = 0;
  #surveyedAt = 0;
  /** Finds out whether the Workers idle while requests are held back for work that they are thought to owe. */
  readonly #idling: SleepWatch;
  #holdsBack = false;

  constructor(limits: Limits, staffing: Staffing, gauges: Gauges) {
    this.#limits = limits;
    this.#staffing = staffing;
    this.#sleep = new SleepWatch(gauges);
    this.#idling = new SleepWatch(gauges);
  }

  get #usable(): number {
    return this.#staffing.count.serving - this.#held;
  }

  isQuick({ cost }: RouteQueue): boolean {
    return cost.cpu < QUICK_MS;
  }

  survey(placed: LinkedList<Ticket>, now: number): void {
    const { seats, cost } = this.#staffing;
    // To wait for a Worker that computes is worth it for as long as a new one would take to get warm.
    const patience = this.#sleep.asleepSince === undefined ? 2 * cost.cpu : 0;
    this.#held = this.#busy = this.#unclaimed = 0;
    this.lookIn = Infinity;
    let blocked = 0;
    for (const { state, load, busyFor } of seats) {
      if (state !== "serving") continue;
      if (load >= this.#limits.concurrency!) this.#held++;
      else if (busyFor! >= Math.max(patience, 2 * NOTICE_MS)) blocked++;
      else if (busyFor !== undefined) this.#busy++;
    }
    this.#held += blocked;
    if (this.#busy + blocked > 0) this.lookIn = this.#busy > 0 ? NOTICE_MS : SAMPLE_MS;
    this.#sleep.look(this.#busy + blocked, now);
    for (let ticket = placed.oldest; ticket; ticket = ticket.newer) {
      this.#unclaimed += ticket.route.cost.cpu;
    }
    this.#owed = Math.max(this.#owed - (now - this.#surveyedAt) * Math.max(this.#usable, 1), 0);
    this.#surveyedAt = now;
    this.#idling.look(this.#holdsBack ? COMPUTES : 0, now);
  }

  take({ cost, taken }: RouteQueue): boolean {
    const workers = Math.max(this.#usable, 1);
    const ahead = AHEAD_MS * workers;
    if (this.#unclaimed >= ahead) return false;
    // Streams report nothing while they last, so one costly request could hold them back for good.
    if (this.#idling.asleepSince !== undefined) this.#owed = 0;
    if (this.#owed < ahead) this.#owed += cost.cpu;
    // In case the route has become cheaper than it is thought to be, two for each Worker always pass.
    else if (taken >= 2 * workers) {
      this.lookIn = Math.min(this.lookIn, Math.max((this.#owed - ahead) / workers, AHEAD_MS / 2));
      return false;
    }
    this.#unclaimed += cost.cpu;
    return true;
  }

  need(routes: readonly RouteQueue[], quick: number): Need {
    const { cores, isolation } = this.#limits;
    this.#holdsBack = routes.length > 0;
    const waiting = routes.reduce((sum, { waiting }) => sum + waiting.size, quick);
    // Where no lane takes the routes that block, Workers that sleep leave cores for more.
    const sleeps = isolation === "shared" && this.#sleep.asleepSince !== undefined;
    const useful = Math.min(this.#usable + waiting, sleeps ? 2 * this.#usable + 1 : cores);
    // One that is passed and not claimed waits too, if every Worker is held.
    const wanted = this.#held + (waiting > 0 ? useful : this.#unclaimed > 0 ? 1 : 0);
    return { wanted, welcome: wanted, held: this.#held, load: this.#busy };
  }
}
