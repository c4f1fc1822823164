import { type ThreadTimes, threadTimes } from "./thread_clock.ts";

/** Holding the thread for less than this is ordinary work. */
const BLOCK_MS = 10;
/** Microtasks follow each other more closely than this. After a longer gap the thread has yielded. */
const GAP_MS = 0.02;
/** Where only CPU time is known, a wait for a core looks like a sleep. None lasts this long. */
const SURELY_ASLEEP_MS = 500;

/** A request, as the meter needs it. */
export interface Metered {
  readonly id: number;
  /** The meter's own: how long its code has run in the stretch with that number. */
  held: number;
  stretch: number;
  /** How long its code has held the thread in all. */
  busy: number;
}

export interface BlockMeterEvents<T> {
  /** The request whose code is now on the thread, or 0. */
  running(id: number): void;
  /** `slept` if much of that time was a wait, such as for a lock. */
  blocked(request: T, ms: number, slept: boolean): void;
}

/**
 * Measures how long each request's code holds a Worker's thread in one stretch, that is, without the
 * event loop getting a turn. Time spent waiting for a core is left out.
 */
export class BlockMeter<T extends Metered> {
  readonly #events: BlockMeterEvents<T>;
  #current: T | undefined;
  #switchedAt = 0;
  #stretch = 0;
  /** A reading of the thread's clock, which is too slow to take for each stretch. */
  #times: ThreadTimes = threadTimes();
  #timesAt = 0;

  constructor(events: BlockMeterEvents<T>) {
    this.#events = events;
  }

  /** Says whose code runs from now on. Returns whose ran until now. */
  switchTo(next: T | undefined): T | undefined {
    const previous = this.#current;
    if (next === previous) return previous;
    const now = performance.now();
    if (previous) this.#charge(previous, now);
    else if (now - this.#switchedAt > GAP_MS) this.#stretch++;
    if (next && next.stretch !== this.#stretch) {
      next.stretch = this.#stretch;
      next.held = 0;
      if (now - this.#timesAt > BLOCK_MS) this.#readClock(now);
    }
    this.#switchedAt = now;
    this.#current = next;
    this.#events.running(next?.id ?? 0);
    return previous;
  }

  /** The event loop has had a turn. */
  yielded(): void {
    this.#stretch++;
  }

  /** Reports a block that is under way, so that the listener knows of it before the response. */
  lap(): void {
    if (!this.#current) return;
    const now = performance.now();
    this.#charge(this.#current, now);
    this.#switchedAt = now;
  }

  /**
   * For a Worker with one request, which has taken `ms`, when promises are not followed: reports
   * the CPU time that it used after its awaits.
   */
  chargeCpu(request: T, ms: number): void {
    if (ms < BLOCK_MS) return;
    const { cpu } = this.#times;
    const used = Math.min(this.#readClock(performance.now()).cpu - cpu, ms);
    if (used > BLOCK_MS) this.#events.blocked(request, used, false);
  }

  #charge(request: T, now: number): void {
    request.busy += now - this.#switchedAt;
    const held = request.held += now - this.#switchedAt;
    if (held < BLOCK_MS) return;
    request.held = 0;
    const before = this.#times;
    const { cpu, starved } = this.#readClock(now);
    const own = starved !== undefined
      ? held - (starved - before.starved!)
      : held > SURELY_ASLEEP_MS
      ? held
      : Math.min(held, cpu - before.cpu);
    if (own > BLOCK_MS) this.#events.blocked(request, own, cpu - before.cpu < own * 0.75);
  }

  #readClock(now: number): ThreadTimes {
    this.#timesAt = now;
    return this.#times = threadTimes();
  }
}
