import type { Backend } from "./backend.ts";
import type { LaneOptions } from "./options.ts";
import type { PooledRequest } from "./pooled_request.ts";
import { ProcessBackend } from "./process/process_backend.ts";
import { PoolScaler, type PoolScalerEvents } from "./scaling/pool_scaler.ts";
import { QueuePressure } from "./scaling/queue_pressure.ts";
import { Reserve } from "./scaling/reserve.ts";
import { ThreadBackend } from "./thread/thread_backend.ts";

/** While Workers are scarce, only this many wait in the backend, so another route soon gets by. */
const AHEAD = 8;
/** Reading the memory costs as much as a few requests. */
const MEMORY_CHECK_MS = 100;
/** When memory is short, one Worker in this many is kept for the reserve. */
const RESERVED_SHARE = 8;

/**
 * Workers of one kind, and the requests that wait for them. An `"auto"` pool has two lanes, and any
 * other pool has one.
 *
 * A request waits in the backend's queue. But while Workers are scarce, a lane with a reserve
 * rations them: requests then wait in the reserve, which lets them through.
 */
export class Lane {
  readonly options: LaneOptions;
  readonly backend: Backend<PooledRequest>;
  readonly scaler: PoolScaler;
  readonly pressure = new QueuePressure();
  /** How many wait, wherever they do. */
  queued = 0;
  readonly #pool: PoolScalerEvents;
  readonly #reserve: Reserve | undefined;
  #mode: "open" | "rationing" = "open";
  /** How many requests have come, and how many had by the last tick. */
  #count = 0;
  #countAtTick = 0;
  #memoryCheckedAt = 0;

  constructor(options: LaneOptions, pool: PoolScalerEvents) {
    const { settings, max, reserve, maxWrittenOff } = this.options = options;
    this.#pool = pool;
    this.backend = options.backend === "thread"
      ? new ThreadBackend(settings, 2 * (max + reserve) + Math.min(maxWrittenOff, 2 ** 16))
      : new ProcessBackend(options);
    this.#reserve = reserve > 0 ? new Reserve(max, reserve) : undefined;
    this.scaler = new PoolScaler(options, this.backend, pool);
  }

  offer(pooled: PooledRequest): void {
    pooled.lane = this.options.lane;
    this.#count++;
    this.queued++;
    if (this.#mode === "open" && !this.#isScarce) return this.#pass(pooled);
    this.#ration();
    this.#reserve!.wait(pooled);
    this.#letThrough();
  }

  /** Takes a request out of the queue. False if a Worker has claimed it after all. */
  withdraw(pooled: PooledRequest): boolean {
    return this.#remove(pooled, () => this.backend.withdraw(pooled));
  }

  /** The same, for one that can as well stay. */
  recall(pooled: PooledRequest): boolean {
    return this.#remove(pooled, () => this.#takeBack(pooled));
  }

  #takeBack(pooled: PooledRequest): boolean {
    return this.backend.recall?.(pooled) ?? this.backend.withdraw(pooled);
  }

  #remove(pooled: PooledRequest, fromBackend: () => boolean): boolean {
    if (!this.#reserve?.withdraw(pooled)) {
      if (!fromBackend()) return false;
      this.#reserve?.release(pooled);
    }
    this.queued--;
    return true;
  }

  claimed(): void {
    this.queued--;
  }

  /** A Worker is done with a request. */
  released(pooled: PooledRequest): void {
    this.#reserve?.release(pooled);
    if (this.#mode === "rationing") this.#letThrough();
  }

  /** Looks at the queue and the Workers. Returns whether to look again soon, whatever requests do. */
  tick(now: number): boolean {
    const { backend, scaler, pressure } = this;
    backend.sync();
    const taken = this.#count - this.queued;
    if (taken < this.#countAtTick) {
      // The Worker that was woken for a batch may be blocked by its first request.
      backend.wake(this.queued - (this.#reserve?.waiting ?? 0));
      pressure.queued(now, taken, scaler, backend);
    } else pressure.relieved();
    this.#countAtTick = this.#count;
    const wanted = pressure.slow ? this.queued : 0;
    if (!this.#reserve) return scaler.review(now, wanted);
    this.#reviewReserve(this.#reserve, now);
    const places = Math.max(this.#reserve.limit, this.#reserve.held) - scaler.count("serving");
    return scaler.review(now, Math.min(wanted, places));
  }

  get #isScarce(): boolean {
    const reserve = this.#reserve;
    return reserve !== undefined &&
      (this.pressure.slow || this.scaler.workers.size >= reserve.limit);
  }

  #reviewReserve(reserve: Reserve, now: number): void {
    if (!this.#isScarce && reserve.waiting === 0) return void (this.#mode = "open");
    if (now - this.#memoryCheckedAt > MEMORY_CHECK_MS) {
      this.#memoryCheckedAt = now;
      const { memory } = this.#pool;
      const possible = this.scaler.active + Math.max(memory.affordable(), 0);
      const kept = Math.min(Math.ceil(possible / RESERVED_SHARE), this.options.reserve);
      reserve.limit = Math.min(Math.max(possible - kept, 1), this.options.max);
      reserve.size = Math.min(Math.max(possible - reserve.limit, 1), this.options.reserve);
      const short = reserve.limit < this.options.max && reserve.held >= reserve.limit;
      if (short && reserve.waiting > 0 && this.pressure.slow) memory.explain();
    }
    this.#ration();
    this.#letThrough();
  }

  #ration(): void {
    if (this.#mode === "rationing") return;
    this.#mode = "rationing";
    const reserve = this.#reserve!;
    const waiting = this.#pool.requests.values()
      .filter(({ lane, state }) => lane === this.options.lane && state === "waiting");
    // From the back, so that Workers which claim meanwhile still take them in order.
    const recalled = waiting.reverse().filter((pooled) => this.#takeBack(pooled));
    for (const pooled of recalled.reverse()) {
      reserve.release(pooled);
      reserve.wait(pooled);
    }
  }

  #letThrough(): void {
    const places = this.pressure.slow ? this.scaler.workers.size + AHEAD : Infinity;
    for (let pooled; (pooled = this.#reserve!.next(places));) this.#pass(pooled);
  }

  #pass(pooled: PooledRequest): void {
    this.#reserve?.take(pooled);
    this.backend.offer(pooled);
  }
}
