import type { IdTable } from "../../../pipeline/util/id_table.ts";
import { Timer } from "../../../pipeline/util/timer.ts";
import type { Backend } from "../backend.ts";
import type { LaneOptions } from "../options.ts";
import type { PooledRequest } from "../pooled_request.ts";
import { checkDescriptors } from "../preflight.ts";
import { WorkerHandle, type WorkerHandleEvents, type WorkerState } from "../worker_handle.ts";
import type { MemoryBudget } from "./memory_budget.ts";

/** `new Worker` blocks this thread, so requests get a turn between two starts. */
const PAUSE_MS = 2;
const COLD_MS = 500;
/** A shorter block is reported by its Worker, which can tell it from a wait for a core. */
const STALL_MS = 1000;
const MEMORY_RETRY_MS = 50;
const FIRST_BACKOFF_MS = 100;
const LAST_BACKOFF_MS = 5000;
/** A Worker takes six. Growth leaves the rest to connections. */
const DESCRIPTORS = { first: 16, more: 64 };

/** What a scaler needs of its pool. */
export interface PoolScalerEvents
  extends Pick<WorkerHandleEvents, "requests" | "blame" | "blocked" | "error" | "warn"> {
  readonly memory: MemoryBudget;
  nextWorkerId(): number;
  /** A Worker has started to serve, or the scaler has become warm. */
  loaded(): void;
  failed(error: Error): void;
  /** There is no Worker, and none is about to come. */
  broken(): void;
  /** A request's code has held a shared Worker's thread for `ms`, and still does. */
  stalled(pooled: PooledRequest, ms: number): void;
}

/**
 * Decides how many Workers a lane has. Only it starts them and retires them for want of work; each
 * WorkerHandle reports its own changes to `changed`.
 *
 * | State     | Means                                 | Starts                                   |
 * | --------- | ------------------------------------- | ---------------------------------------- |
 * | `healthy` | the last start went well              | for `min`, for `spare`, and for a queue  |
 * | `failing` | the last start failed                 | one at a time, after a growing pause     |
 * | `capped`  | `maxWrittenOff` threads never stopped | none, until one of those ends            |
 * | `closing` | `close` was called; this one is final | none                                     |
 *
 * Invariants:
 * - At most `max` and `reserve` Workers are starting or serving.
 * - Any Worker but the first starts only if the pool's MemoryBudget has room for it.
 */
export class PoolScaler implements WorkerHandleEvents {
  readonly workers = new Set<WorkerHandle>();
  readonly requests: IdTable<PooledRequest>;
  crashes = 0;
  /** Whether `min` Workers have loaded the app, or as many as there is memory for. */
  warm = false;
  state: "healthy" | "failing" | "capped" | "closing" = "healthy";
  readonly #options: LaneOptions;
  readonly #backend: Backend<PooledRequest>;
  readonly #events: PoolScalerEvents;
  readonly #growth = new Timer();
  readonly #sweep = new Timer();
  readonly #closed = Promise.withResolvers<void>();
  /** Each Worker's pulse at the last sweep. */
  #swept = new Map<WorkerHandle, number>();
  /** Workers that have long been taking no request, and so are not spare. */
  #held = new Set<WorkerHandle>();
  /** How many should be starting for the queue's sake. */
  #demand = 0;
  #loads = 0;
  #loadedAt = 0;
  #backoff = 0;
  #notBefore = 0;

  constructor(options: LaneOptions, backend: Backend<PooledRequest>, events: PoolScalerEvents) {
    this.#options = options;
    this.#backend = backend;
    this.#events = events;
    this.requests = events.requests;
    this.#plan();
  }

  count(state: WorkerState): number {
    let count = 0;
    for (const worker of this.workers) if (worker.state === state) count++;
    return count;
  }

  get active(): number {
    return this.count("starting") + this.count("serving");
  }

  /** Whether a queue means that a core is idle: an `"auto"` pool starts with fewer Workers than cores. */
  get leavesCoresIdle(): boolean {
    return this.#options.isolation === "auto" &&
      this.active - this.#held.size < navigator.hardwareConcurrency;
  }

  /** Whether no Worker is loading the app, or still running it cold. */
  isSettled(now: number): boolean {
    return now - this.#loadedAt > COLD_MS && this.count("starting") === 0;
  }

  /** Whether a request would wait in vain. */
  get broken(): boolean {
    if (this.state === "failing") return this.count("serving") === 0;
    return this.state === "capped" && this.active === 0;
  }

  /**
   * Looks at the Workers while there is work. `queued` counts requests that wait because the
   * Workers are slow. Returns whether to look again soon, whatever the requests do.
   */
  review(now: number, queued: number): boolean {
    const { isolation, lane } = this.#options;
    const learns = isolation === "auto" && lane === "shared";
    let serving = 0;
    let unsure = false;
    for (const worker of this.workers) {
      if (worker.state !== "serving") continue;
      serving++;
      const held = worker.heldFor(now);
      if (held >= 2 * this.#backend.pace.start) this.#held.add(worker);
      else {
        this.#held.delete(worker);
        unsure ||= !worker.link.idle;
      }
      if (learns && worker.room > 0 && !worker.link.idle) {
        const running = held > STALL_MS && this.requests.get(worker.link.running);
        if (running) this.#events.stalled(running, held);
        unsure ||= held <= STALL_MS;
      }
      // Something that a finished request left behind is blocking it.
      if (worker.load === 0 && held > Math.max(this.#options.timeout, 1000)) worker.retire();
    }
    // Each shared Worker has its own copy of the app's database pool, so have one for a core at most.
    if (learns && !this.leavesCoresIdle) queued = 0;
    // At most a doubling at a time: by then the queue may have gone.
    this.#demand = Math.min(queued, Math.max(serving, 2), this.#backend.pace.atOnce);
    if (this.#demand > 0 || this.#held.size > 0) this.#plan();
    return unsure;
  }

  get #wantsMore(): boolean {
    const { min, spare, settings } = this.#options;
    const max = this.#options.max + this.#options.reserve;
    const starting = this.count("starting");
    const active = starting + this.count("serving");
    // A retiring shared Worker may hold streams for hours, and must not keep its successor out.
    const places = (settings.shared ? 2 * max : max) - this.workers.size + this.count("stuck");
    if (active >= max || places <= 0) return false;
    if (this.state !== "healthy" && (this.state !== "failing" || starting > 0)) return false;
    return active < min || active - this.#held.size < spare || starting < this.#demand;
  }

  #plan(): void {
    if (this.#growth.armed || !this.#wantsMore) return;
    this.#growth.set(this.#notBefore - performance.now(), () => {
      if (this.#wantsMore && performance.now() >= this.#notBefore) this.#start();
      this.#plan();
    });
  }

  #start(): void {
    const options = this.#options;
    if (this.active > 0 && this.#events.memory.affordable() < 1) return this.#awaitMemory();
    try {
      const needed = this.workers.size < options.min ? DESCRIPTORS.first : DESCRIPTORS.more;
      checkDescriptors(options.settings.app, needed);
      const id = this.#events.nextWorkerId();
      this.workers.add(new WorkerHandle(id, this.#backend, options, this, this.#canWait));
      this.#notBefore = performance.now() + PAUSE_MS;
    } catch (cause) {
      this.#failStart(new Error(`Cannot start a Worker: ${(cause as Error).message}`, { cause }));
    }
  }

  /** Whether the next Worker may start slowly, away from this thread. */
  get #canWait(): boolean {
    const { isolation, lane } = this.#options;
    if (!this.warm || isolation === "fresh") return false;
    // Heavy routes that have a Worker for each core must not stall the shared lane to get more.
    const hasCores = this.count("serving") >= navigator.hardwareConcurrency;
    if (isolation === "auto" && lane === "exclusive" && hasCores) return true;
    return this.#demand === 0 && this.count("serving") > this.#held.size;
  }

  #awaitMemory(): void {
    const starting = this.count("starting");
    this.#notBefore = performance.now() + MEMORY_RETRY_MS * (starting > 0 ? 1 : 10);
    this.#events.memory.explain();
    if (this.warm || starting > 0) return;
    this.warm = true;
    this.#events.loaded();
  }

  failed(why: string): void {
    const error = new Error(`Cannot load ${this.#options.settings.app}: ${why}`);
    // The app's own stack is in the message, and this thread's says nothing.
    error.stack = `Error: ${error.message}`;
    this.#failStart(error);
  }

  #failStart(error: Error): void {
    if (this.state === "healthy") this.state = "failing";
    this.#backOff();
    this.#events.failed(error);
    if (this.broken) this.#events.broken();
  }

  warn(text: string): void {
    this.#events.warn(text);
  }

  crashed(unprompted: boolean): void {
    this.crashes++;
    if (unprompted) this.#backOff();
  }

  blame(pooled: PooledRequest): void {
    this.#events.blame(pooled);
  }

  blocked(routeId: number, ms: number): void {
    this.#events.blocked(routeId, ms);
  }

  error(message: string, pooled?: PooledRequest): void {
    this.#events.error(message, pooled);
  }

  #backOff(): void {
    const now = performance.now();
    const calm = now - this.#notBefore > 2 * LAST_BACKOFF_MS;
    this.#backoff = Math.min(calm ? 0 : this.#backoff * 2, LAST_BACKOFF_MS) || FIRST_BACKOFF_MS;
    this.#notBefore = now + this.#backoff;
  }

  changed(worker: WorkerHandle): void {
    this.#held.delete(worker);
    if (worker.state === "gone") this.workers.delete(worker);
    if (worker.state === "serving") {
      if (this.state === "failing") this.state = "healthy";
      this.#loadedAt = performance.now();
      this.warm ||= ++this.#loads >= this.#options.min;
      this.#events.loaded();
      this.#planSweep();
    }
    if (worker.state === "stuck") {
      const count = `${this.count("stuck")} of ${this.#options.maxWrittenOff} (maxWrittenOff)`;
      this.#options.logger.error(`A thread that could not be stopped is written off: ${count}`);
    }
    const stuck = this.count("stuck");
    if (this.state === "closing") {
      return this.workers.size === stuck ? this.#closed.resolve() : undefined;
    }
    if (stuck >= this.#options.maxWrittenOff) this.state = "capped";
    else if (this.state === "capped") this.state = "healthy";
    if (this.broken) this.#events.broken();
    this.#plan();
  }

  #planSweep(): void {
    const { min, spare, idleTimeout } = this.#options;
    const serving = () => [...this.workers].filter(({ state }) => state === "serving");
    if (this.#sweep.armed || this.state === "closing" || serving().length <= Math.max(min, spare)) {
      return;
    }
    this.#swept = new Map(serving().map((worker) => [worker, worker.link.pulse]));
    this.#sweep.set(idleTimeout, () => {
      this.#backend.sync();
      const all = serving();
      const full = all.filter(({ room }) => room <= 0).length;
      const unused = all.filter((one) => one.load === 0 && this.#swept.get(one) === one.link.pulse);
      this.#held = new Set(all.filter((worker) => this.#held.has(worker) && worker.room <= 0));
      const excess = Math.max(all.length - Math.max(min, full + spare), 0);
      for (const worker of unused.reverse().slice(0, excess)) worker.retire();
      this.#planSweep();
    });
  }

  /** Ends every Worker: when it is free, or at once. Resolves when only written-off threads are left. */
  close(how: "retire" | "stop"): Promise<void> {
    this.state = "closing";
    this.#growth.clear();
    this.#sweep.clear();
    for (const worker of this.workers) worker[how]();
    if (this.workers.size === this.count("stuck")) this.#closed.resolve();
    return this.#closed.promise;
  }
}
