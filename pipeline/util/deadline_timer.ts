import { MAX_DELAY } from "./options.ts";

/**
 * One timer for many deadlines that move all the time. Moving a deadline later costs nothing: the
 * timer fires at the old time, finds nothing due, and is set again.
 */
export class DeadlineTimer {
  readonly #check: (now: number) => number;
  readonly #keepsProcess: boolean;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #at = Infinity;

  /** `check` acts on what is due by `now`, and returns the next deadline. */
  constructor(check: (now: number) => number, { keepsProcess = false } = {}) {
    this.#check = check;
    this.#keepsProcess = keepsProcess;
  }

  /** Has `check` called at this time of `performance.now()`, or sooner. */
  wake(at: number): void {
    if (at >= this.#at) return;
    this.#at = at;
    this.#after(at - performance.now(), () => {
      // A caller that blocked the thread makes the timer late, while the peer's answer lies unread.
      // So I/O gets a turn, longer the later it is, before anything is called overdue.
      const now = performance.now();
      this.#after(Math.min(now - at, 100), () => {
        this.#at = Infinity;
        this.wake(this.#check(now));
      });
    });
  }

  /** For good: no later `wake` sets a timer. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#at = -Infinity;
  }

  #after(delay: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, Math.max(1, Math.min(Math.ceil(delay), MAX_DELAY)));
    if (!this.#keepsProcess) Deno.unrefTimer(this.#timer);
  }
}
