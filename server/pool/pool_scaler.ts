import type { IdTable } from "../../pipeline/util/id_table.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import type { Backend } from "./backend.ts";
import type { WorkerPoolOptions } from "./options.ts";
import type { PooledRequest } from "./pooled_request.ts";
import { checkDescriptors } from "./preflight.ts";
import { WorkerHandle, type WorkerHandleEvents, type WorkerState } from "./worker_handle.ts";

/** `new Worker` blocks this thread, so requests get a turn between two starts. */
const PAUSE_MS = 2;
const COLD_MS = 500;
const MAX_WARNINGS = 100;
const FIRST_BACKOFF_MS = 100;
const LAST_BACKOFF_MS = 5000;
/** A Worker takes six. Growth leaves the rest to connections. */
const DESCRIPTORS = { first: 16, more: 64 };

export interface PoolScalerEvents {
  readonly requests: IdTable<PooledRequest>;
  /** `min` Workers have loaded the app. */
  warmed(): void;
  failed(error: Error): void;
  /** There is no Worker, and none is about to come. */
  broken(): void;
}

/** Decides how many Workers there are. */
export class PoolScaler implements WorkerHandleEvents {
  readonly workers = new Set<WorkerHandle>();
  readonly requests: IdTable<PooledRequest>;
  crashes = 0;
  /** Whether too many threads are written off for more to start. */
  capped = false;
  readonly #options: WorkerPoolOptions;
  readonly #backend: Backend<PooledRequest>;
  readonly #events: PoolScalerEvents;
  readonly #growth = new Timer();
  readonly #warned = new Set<string>();
  readonly #sweep = new Timer();
  /** Each Worker's pulse at the last sweep. */
  #swept = new Map<WorkerHandle, number>();
  #held = new Set<WorkerHandle>();
  #demand = 0;
  #starts = 0;
  #loads = 0;
  #loadedAt = 0;
  #loadFails = false;
  #backoff = 0;
  #notBefore = 0;
  #closing: PromiseWithResolvers<void> | undefined;

  constructor(
    options: WorkerPoolOptions,
    backend: Backend<PooledRequest>,
    events: PoolScalerEvents,
  ) {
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

  get warm(): boolean {
    return this.#loads >= this.#options.min;
  }

  /** Whether no Worker is loading the app, or still running it cold. */
  isSettled(now: number): boolean {
    return now - this.#loadedAt > COLD_MS && this.count("starting") === 0;
  }

  /** Whether a request would wait in vain. */
  get broken(): boolean {
    if (!this.#loadFails && !this.capped) return false;
    return this.count("serving") === 0 && (this.#loadFails || this.count("starting") === 0);
  }

  /**
   * Looks at the Workers while there is work. `queued` counts requests that wait because the
   * Workers are slow. Returns whether to look again soon, whatever the requests do.
   */
  review(now: number, queued: number): boolean {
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
      // Something that a finished request left behind is blocking it.
      if (worker.load === 0 && held > Math.max(this.#options.timeout, 1000)) worker.retire();
    }
    // At most a doubling at a time: by then the queue may have gone.
    this.#demand = Math.min(queued, Math.max(serving, 2), this.#backend.pace.atOnce);
    if (this.#demand > 0 || this.#held.size > 0) this.#plan();
    return unsure;
  }

  get #wantsMore(): boolean {
    const { min, max, spare, settings } = this.#options;
    const starting = this.count("starting");
    const active = starting + this.count("serving");
    // A retiring shared Worker may hold streams for hours, and must not keep its successor out.
    const places = (settings.shared ? 2 * max : max) - this.workers.size + this.count("stuck");
    if (this.#closing || this.capped || active >= max || places <= 0) return false;
    if (this.#loadFails && starting > 0) return false;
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
    try {
      const needed = this.workers.size < options.min ? DESCRIPTORS.first : DESCRIPTORS.more;
      checkDescriptors(options.settings.app, needed);
      this.workers.add(new WorkerHandle(++this.#starts, this.#backend, options, this));
      this.#notBefore = performance.now() + PAUSE_MS;
    } catch (cause) {
      this.#failStart(new Error(`Cannot start a Worker: ${(cause as Error).message}`, { cause }));
    }
  }

  failed(why: string): void {
    const error = new Error(`Cannot load ${this.#options.settings.app}: ${why}`);
    // The app's own stack is in the message, and this thread's says nothing.
    error.stack = `Error: ${error.message}`;
    this.#failStart(error);
  }

  #failStart(error: Error): void {
    this.#loadFails = true;
    this.#backOff();
    this.#events.failed(error);
    if (this.broken) this.#events.broken();
  }

  warn(text: string): void {
    if (this.#warned.has(text) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(text);
    this.#options.logger.warn(text);
  }

  crashed(unprompted: boolean): void {
    this.crashes++;
    if (unprompted) this.#backOff();
  }

  blame(): void {}

  blocked(): void {}

  error(message: string): void {
    this.#options.logger.error(message);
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
      this.#loadFails = false;
      this.#loadedAt = performance.now();
      if (++this.#loads === this.#options.min) this.#events.warmed();
      this.#planSweep();
    }
    if (worker.state === "stuck") {
      const count = `${this.count("stuck")} of ${this.#options.maxWrittenOff} (maxWrittenOff)`;
      this.#options.logger.error(`A thread that never yields is written off: ${count}`);
    }
    this.capped = this.count("stuck") >= this.#options.maxWrittenOff;
    if (this.broken) this.#events.broken();
    if (this.workers.size === this.count("stuck")) this.#closing?.resolve();
    this.#plan();
  }

  #planSweep(): void {
    const { min, spare, idleTimeout } = this.#options;
    const serving = () => [...this.workers].filter(({ state }) => state === "serving");
    if (this.#sweep.armed || this.#closing || serving().length <= Math.max(min, spare)) return;
    this.#swept = new Map(serving().map((worker) => [worker, worker.link.pulse]));
    this.#sweep.set(idleTimeout, () => {
      this.#backend.sync();
      const all = serving();
      const full = all.filter(({ room }) => room <= 0).length;
      const unused = all.filter((m) => m.load === 0 && this.#swept.get(m) === m.link.pulse);
      this.#held = new Set(all.filter((worker) => this.#held.has(worker) && worker.room <= 0));
      const excess = Math.max(all.length - Math.max(min, full + spare), 0);
      for (const worker of unused.reverse().slice(0, excess)) worker.retire();
      this.#planSweep();
    });
  }

  /** Ends every Worker: when it is free, or at once. Resolves when only written-off threads are left. */
  close(how: "retire" | "stop"): Promise<void> {
    this.#closing ??= Promise.withResolvers();
    this.#growth.clear();
    this.#sweep.clear();
    for (const worker of this.workers) worker[how]();
    if (this.workers.size === this.count("stuck")) this.#closing.resolve();
    return this.#closing.promise;
  }
}
