import type { StartCost } from "../../wire/cost.ts";
import {
  BACKOFF_MS,
  FAR,
  FEW_WORKERS,
  LONGEST_MS,
  NOTICE_MS,
  RESERVED_SHARE,
  SAMPLE_MS,
  TICK_MS,
  WARM_UP_MS,
} from "./constants.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";
import type { Gauges, Limits, WorkerState } from "./terms.ts";

/** A Worker, as the policy knows it. */
export class Seat {
  state: WorkerState = "starting";
  load = 0;
  /** The request that it claimed last, while that runs. */
  ticket: Ticket | undefined;
  usedAt = 0;
  /** How long it has taken nothing and could take nothing. Undefined while it could. */
  busyFor: number | undefined;
  /** The routes that it has served. */
  readonly warmed = new WeakSet<RouteQueue>();
  /** How long each route has blocked it. */
  readonly blocks = new WeakMap<RouteQueue, number>();
}

/** What the requests of a lane ask of its Workers at one moment. */
export interface Need {
  /** How many Workers would be of use now, and how many if the load went on for long. */
  readonly wanted: number;
  readonly welcome: number;
  /** How many Workers long requests hold. */
  readonly held: number;
  /** How many cores its requests use. */
  readonly load: number;
}

/** How long Workers have been too few, less an eighth of the time that they have been enough. */
class Shortage {
  #lasted = 0;
  #isShort = false;
  #lookedAt = 0;

  /** When it will have lasted `enough`. That is never, unless it `isShort` now. */
  dueAt(isShort: boolean, enough: number, now: number): number {
    const change = (now - this.#lookedAt) * (this.#isShort ? 1 : -1 / 8);
    this.#lasted = Math.min(Math.max(this.#lasted + change, 0), 2 * enough);
    this.#isShort = isShort;
    this.#lookedAt = now;
    return isShort ? now + enough - this.#lasted : Infinity;
  }
}

/**
 * When a lane's Workers start and retire.
 *
 * | State     | Means                                 | Starts                                  |
 * | --------- | ------------------------------------- | --------------------------------------- |
 * | `healthy` | the last start went well              | for `min`, for `spare`, and for a need  |
 * | `failing` | the last start failed                 | one at a time, after a growing pause    |
 * | `capped`  | `maxWrittenOff` threads never stopped | none, until one of those ends           |
 */
export class Staffing {
  readonly seats = new Set<Seat>();
  readonly count = { starting: 0, serving: 0, retiring: 0, stopping: 0, stuck: 0, gone: 0 };
  state: "healthy" | "failing" | "capped" = "healthy";
  /** Whether `min` Workers have loaded the app, or as many as there is memory for. */
  warm = false;
  cost: StartCost = { cpu: 0, app: 0 };
  /** Whether the last decision was cut short by memory. */
  shortOfMemory = false;
  /** When there may next be something to decide. */
  lookAt = Infinity;
  readonly #limits: Limits;
  readonly #gauges: Gauges;
  #loads = 0;
  /** How many Workers there is memory for in all, and when that was read. */
  #possible = Infinity;
  #possibleAt = -Infinity;
  readonly #wanted = new Shortage();
  readonly #welcome = new Shortage();
  #startedAt = -Infinity;
  #backoff = 0;
  #notBefore = 0;

  constructor(limits: Limits, gauges: Gauges) {
    this.#limits = limits;
    this.#gauges = gauges;
  }

  get active(): number {
    return this.count.starting + this.count.serving;
  }

  /** Whether a request would wait in vain. */
  get broken(): boolean {
    if (this.state === "failing") return this.count.serving === 0;
    return this.state === "capped" && this.active === 0;
  }

  /** The most Workers that it can have. */
  get ceiling(): number {
    return Math.min(this.#limits.max + this.#limits.reserve, this.#possible);
  }

  /** How many of those any route may take. The rest are the reserve. */
  get open(): number {
    const { max, reserve } = this.#limits;
    const kept = Math.min(Math.ceil(this.#possible / RESERVED_SHARE), reserve);
    return Math.min(Math.max(this.#possible - kept, 1), max);
  }

  /** How long each route may block a new Worker without that being held against it. */
  get warmUp(): number {
    return Math.max(WARM_UP_MS, this.cost.app);
  }

  started(seat: Seat, now: number): void {
    this.seats.add(seat);
    this.count.starting++;
    this.#startedAt = now;
  }

  changed(seat: Seat, state: WorkerState, now: number): void {
    this.count[seat.state]--;
    this.count[seat.state = state]++;
    if (state === "gone") this.seats.delete(seat);
    if (state === "serving") {
      if (this.state === "failing") this.state = "healthy";
      this.warm ||= ++this.#loads >= this.#limits.min;
      seat.usedAt = now;
    }
    // What a Worker costs is better known now, or one has given its memory back.
    if (state === "serving" || state === "gone") this.#possibleAt = -Infinity;
    if (this.count.stuck >= this.#limits.maxWrittenOff) this.state = "capped";
    else if (this.state === "capped") this.state = "healthy";
  }

  failed(now: number): void {
    if (this.state === "healthy") this.state = "failing";
    this.backOff(now);
  }

  /** A new Worker may well fail as the last one did. */
  backOff(now: number): void {
    const calm = now - this.#notBefore > 2 * BACKOFF_MS.last;
    this.#backoff = Math.min(calm ? 0 : this.#backoff * 2, BACKOFF_MS.last) || BACKOFF_MS.first;
    this.#notBefore = now + this.#backoff;
  }

  /**
   * Whether to start a Worker now: on the listener's thread, which is quick but stalls it, or aside.
   * `queued` says whether any request waits.
   */
  start(need: Need, queued: boolean, now: number): "here" | "aside" | undefined {
    const { min, max, reserve, spare, cores, concurrency, isolation } = this.#limits;
    const { active, count: { starting, serving, retiring, stopping } } = this;
    // The more a start costs, the longer a shortage must last to be worth one.
    const { cpu } = this.cost;
    const wantedAt = this.#wanted.dueAt(need.wanted > serving, Math.max(NOTICE_MS, cpu / 8), now);
    const welcomeAt = this.#welcome.dueAt(need.welcome > serving, FAR * cpu, now);
    this.lookAt = Math.min(...[wantedAt, welcomeAt].filter((at) => at > now));
    const wanted = wantedAt <= now ? need.wanted : 0;
    const target = Math.max(min, need.held + spare, wanted, welcomeAt <= now ? need.welcome : 0);
    if (active > 0 && (target > active || (queued && this.open < max))) this.#readMemory(now);
    const crowded = queued && this.open < max && need.held >= this.open;
    const isFull = active >= max + reserve || active + retiring >= this.#possible;
    this.shortOfMemory = starting === 0 && this.ceiling < max + reserve &&
      (target > active ? isFull : crowded);
    if (this.shortOfMemory) this.#lookAgain(now + 5 * SAMPLE_MS);
    this.warm ||= this.shortOfMemory;

    // A shared Worker that retires may hold streams for hours, and must not keep its successor out.
    const places = isolation === "single" ? 1 : (max + reserve) * (concurrency ? 2 : 1);
    if (active >= target || (active > 0 && isFull)) return undefined;
    if (active + retiring + stopping >= places) return undefined;
    if (this.state === "capped" || (this.state === "failing" && starting > 0)) return undefined;
    const coresLeft = Math.max(cores - need.load, 1);
    const pause = active < min || isolation === "fresh" ? 0 : cpu / coresLeft;
    const due = Math.max(this.#startedAt + Math.max(pause, TICK_MS), this.#notBefore);
    if (due > now) return void this.#lookAgain(due);
    const isAwaited = queued && active < Math.min(wanted, FEW_WORKERS) ||
      serving <= need.held && starting === 0;
    return !this.warm || isolation === "fresh" || isAwaited ? "here" : "aside";
  }

  #readMemory(now: number): void {
    if (now - this.#possibleAt < SAMPLE_MS) return;
    this.#possible = this.active + this.count.retiring + Math.max(this.#gauges.affordable(), 0);
    this.#possibleAt = now;
  }

  #lookAgain(at: number): void {
    this.lookAt = Math.min(this.lookAt, at);
  }

  /** The Workers that have long had no work, and those that a finished request's code still blocks. */
  retire(need: Need, now: number): Seat[] {
    const { min, spare, idleTimeout, timeout } = this.#limits;
    let excess = this.count.serving - Math.max(min, need.held + spare, need.welcome);
    const retired = [];
    // The newest first: requests go to the oldest, which are the warmest.
    for (const seat of [...this.seats].reverse()) {
      if (seat.state !== "serving" || seat.load > 0) continue;
      const due = seat.usedAt + idleTimeout;
      if (seat.busyFor! > Math.max(timeout, LONGEST_MS) || (excess > 0 && due <= now)) {
        retired.push(seat);
        excess--;
      } else if (excess > 0) this.#lookAgain(due);
    }
    return retired;
  }
}
