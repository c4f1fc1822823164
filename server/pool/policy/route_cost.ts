import { COMPUTES, FAR, MEAN_OF, OVERDUE_MS, QUICK_MS } from "./constants.ts";

/** What a route's requests usually cost, in milliseconds. */
export class RouteCost {
  /** The CPU time of one request, and how long it keeps its Worker when it need not wait for a core. */
  cpu = 0;
  time = 0;
  #samples = 0;

  get known(): boolean {
    return this.time > 0;
  }

  /** The share of a core that one running request uses. Until that is known, it is a whole one. */
  get share(): number {
    return this.known ? Math.min(this.cpu / this.time, 1) : 1;
  }

  get computes(): boolean {
    return this.share >= COMPUTES;
  }

  /** Whether warm requests have shown that it waits, and soon gives its Worker back. */
  get waitsBriefly(): boolean {
    return this.#samples > 0 && !this.computes && this.time < OVERDUE_MS;
  }

  /** A request that was cold, or has not ended, says something only until a warm one has ended. */
  guess(cpu: number, time: number): void {
    if (this.#samples > 0) return;
    this.cpu = cpu;
    this.time = time;
  }

  record(cpu: number, time: number): void {
    // One outlier must not make a quick route heavy. A lasting change shows within a few requests.
    const most = this.#samples === 0 ? time : FAR * FAR * this.time + QUICK_MS;
    const counted = Math.min(most / time, 1);
    if (this.#samples < MEAN_OF) this.#samples++;
    this.cpu += (cpu * counted - this.cpu) / this.#samples;
    this.time += (time * counted - this.time) / this.#samples;
  }
}
