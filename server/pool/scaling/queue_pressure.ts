import type { Backend, Job } from "../backend.ts";
import type { PoolScaler } from "./pool_scaler.ts";

/** With this share of the cores in use, more Workers could not serve more requests. */
const SATURATED = 0.65;
/** Even then a request may be waiting behind slow ones: those that take this many times `slow`. */
const VERY_SLOW = 6;

/** Decides whether a queue is there because the Workers are held, or only because they are busy. */
export class QueuePressure {
  /** Whether more Workers would shorten the wait. */
  slow = false;
  #from: { time: number; taken: number; cpu: number } | undefined;

  relieved(): void {
    this.#from = undefined;
    this.slow = false;
  }

  /** The queue has lasted. `taken` counts all the requests that have ever left it. */
  queued(time: number, taken: number, scaler: PoolScaler, backend: Backend<Job>): void {
    const { pace } = backend;
    const from = this.#from ??= { time, taken, cpu: cpuTime(backend) };
    const elapsed = time - from.time;
    if (elapsed < pace.start) return;
    const { cpu } = this.#from = { time, taken, cpu: cpuTime(backend) };
    const workers = scaler.count("serving");
    const cores = navigator.hardwareConcurrency;
    const between = elapsed / (taken - from.taken);
    // Workers that wait for a core look slow, and each new one would make them look slower.
    this.slow = workers >= cores && cpu - from.cpu > SATURATED * cores * elapsed
      ? scaler.isSettled(time) && between * cores > VERY_SLOW * pace.slow
      : scaler.leavesCoresIdle || between * Math.max(workers, 1) > pace.slow;
  }
}

function cpuTime(backend: Backend<Job>): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000 + (backend.usage?.().cpu ?? 0);
}
