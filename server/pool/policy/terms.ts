/** What a policy is given when it is made. */

/** One lane's options. Those of the same name are described in `WorkersOptions`. */
export interface Limits {
  readonly cores: number;
  readonly backend: "thread" | "process";
  readonly min: number;
  readonly max: number;
  readonly reserve: number;
  readonly spare: number;
  readonly maxWrittenOff: number;
  readonly idleTimeout: number;
  readonly timeout: number;
  /** How many requests a Worker shares, or undefined if each has its own. */
  readonly concurrency: number | undefined;
  /** `"single"` never has two copies of the app, not even while one is on its way out. */
  readonly isolation: "exclusive" | "fresh" | "shared" | "auto" | "single";
}

/** Readings that are too costly to send with each event. The policy asks for few. */
export interface Gauges {
  /** The milliseconds of CPU that the process and its subprocesses have used so far. */
  cpu(): number;
  /** How many more Workers there is memory for. */
  affordable(): number;
}

/** Whether a Worker is woken for a request alone, for a batch of them, or not at all. */
export type Wake = "now" | "batch" | "none";

/** A Worker only ever moves down this list, and may skip. */
export type WorkerState = "starting" | "serving" | "retiring" | "stopping" | "stuck" | "gone";
