/** At most one timeout at a time. `Infinity` is never. */
export class Timer {
  #id: ReturnType<typeof setTimeout> | undefined;

  get armed(): boolean {
    return this.#id !== undefined;
  }

  set(ms: number, run: () => unknown): void {
    this.clear();
    if (ms === Infinity) return;
    this.#id = setTimeout(() => {
      this.#id = undefined;
      run();
    }, Math.max(ms, 0));
  }

  clear(): void {
    if (this.#id !== undefined) clearTimeout(this.#id);
    this.#id = undefined;
  }
}

/** Calls `stalled` when one wait lasts `ms`. Starting and ending a wait seldom touches a timer. */
export class Stall {
  readonly #timer = new Timer();
  readonly #ms: number;
  readonly #stalled: () => void;
  #since: number | undefined;

  constructor(ms: number, stalled: () => void) {
    this.#ms = ms;
    this.#stalled = stalled;
  }

  wait(): void {
    this.#since = performance.now();
    if (!this.#timer.armed) this.#timer.set(this.#ms, () => this.#check());
  }

  progress(): void {
    this.#since = undefined;
  }

  clear(): void {
    this.#timer.clear();
  }

  #check(): void {
    if (this.#since === undefined) return;
    const left = this.#since + this.#ms - performance.now();
    if (left > 0) this.#timer.set(left, () => this.#check());
    else this.#stalled();
  }
}
