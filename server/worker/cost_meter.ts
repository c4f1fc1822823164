import { QUICK_MS, WAITS_MS } from "../wire/cost.ts";
import type { Metered } from "./block_meter.ts";
import { threadTimes } from "./thread_clock.ts";

/** Routes whose ids fall together here are taken for each other, which costs only precision. */
const ROUTES = 256;
/** Of a stream that lasts longer, a shared Worker reports the CPU time of this much of its life. */
const LIFE_MS = 1000;

export interface Costed extends Metered {
  readonly routeId: number;
  /** The meter's own. */
  startedAt: number;
}

/** Measures what requests cost, for the pool's policy. A quick one is not reported. */
export class CostMeter<T extends Costed> {
  readonly #isShared: boolean;
  readonly #report: (request: T, cpu: number, time: number, isOver: boolean) => void;
  /** What each route's last request cost here. */
  readonly #last = new Float32Array(ROUTES);
  /** For a Worker with one request: that request until it is known to wait, and the thread's clock at or before its start. */
  #current: T | undefined;
  #from = threadTimes();
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Deno's own, taken before the app's takes its place. */
  readonly #setTimeout = setTimeout;

  constructor(
    isShared: boolean,
    report: (request: T, cpu: number, time: number, isOver: boolean) => void,
  ) {
    this.#isShared = isShared;
    this.#report = report;
  }

  /** Returns the milliseconds that it is expected to cost. */
  begin(request: T, isKnownToWait: boolean): number {
    const expected = this.#last[request.routeId % ROUTES]!;
    const now = request.startedAt = performance.now();
    if (this.#isShared) return expected;
    this.#current = isKnownToWait ? undefined : request;
    // The clock takes as long to read as a quick request does to run.
    if (expected > 0 || now - this.#from.at > WAITS_MS / 2) this.#from = threadTimes();
    return expected;
  }

  /** The thread is about to yield. If its request then only waits, the pool is told soon. */
  yields(): void {
    if (this.#current) this.#timer ??= this.#setTimeout.call(undefined, this.#look, WAITS_MS);
  }

  readonly #look = (): void => {
    this.#timer = undefined;
    const request = this.#current;
    if (!request) return;
    const wall = performance.now() - request.startedAt;
    const [cpu, time] = wall < WAITS_MS / 2 ? [0, 0] : this.#spent(wall);
    if (time < WAITS_MS / 2 || 2 * cpu >= time) return this.yields();
    this.#current = undefined;
    this.#report(request, cpu, time, false);
  };

  end(request: T): void {
    this.#current = undefined;
    const route = request.routeId % ROUTES;
    this.#last[route] = 0;
    if (this.#isShared && request.busy < QUICK_MS) return;
    const wall = performance.now() - request.startedAt;
    if (wall < QUICK_MS) return;
    const busy = request.busy * Math.min(LIFE_MS / wall, 1);
    const [cpu, time] = this.#isShared ? [busy, busy] : this.#spent(wall);
    if (time >= QUICK_MS) this.#report(request, cpu, this.#last[route] = time, true);
  }

  /** The CPU time since the start, and the time that was not spent waiting for a core. */
  #spent(wall: number): [cpu: number, time: number] {
    const from = this.#from;
    const { cpu, starved } = threadTimes();
    // Without that figure the CPU time is coarse, and right only on average: it must not be cut.
    if (starved === undefined) return [cpu - from.cpu, wall];
    const used = Math.min(cpu - from.cpu, wall);
    return [used, Math.max(wall - (starved - from.starved!), used)];
  }
}
