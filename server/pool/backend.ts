/** All that a pool knows of threads and processes. */
import type { Frame } from "../wire/frames/frame.ts";
import type { Wake } from "./policy/terms.ts";

/** A request that waits for a Worker. */
export interface Job {
  readonly head: Frame;
}

/** The way to one Worker. */
export interface WorkerLink {
  /** Whether it would take a request at once. */
  readonly idle: boolean;
  /** Changes whenever it takes one. */
  readonly pulse: number;
  /** The id of the request whose code is on its thread, or 0. A subprocess tells only if blocked. */
  readonly running: number;
  /** The bytes that were sent and that it has had no room for. */
  readonly backlog?: number;
  send(frame: Frame): void;
  /** Ends the Worker now. `exited` follows, unless it is a thread that never yields. */
  stop(): void;
  /** The stack of the code that holds its thread, or "". Its end waits for that. */
  stack(): Promise<string>;
  /** Interrupts a thread that has not heeded `stop`. `exited` follows if that works. */
  kill?(): void;
}

/** What a Worker does, in order: a claim comes before its frames, and `exited` last. */
export interface WorkerLinkEvents<J extends Job> {
  /** How many more requests it should have. */
  readonly room: number;
  claimed(job: J): void;
  receive(frame: Frame): void;
  /** What it wrote could not be read. It has been stopped, and no more frames come. */
  garbled?(error: unknown): void;
  exited(reason: string): void;
}

/** Starts Workers, and keeps the one queue that they all take from. */
export interface Backend<J extends Job> {
  /** About the milliseconds of CPU that a start takes outside the new Worker's own thread. */
  readonly startCpu: number;
  /** What its Workers use outside this process: milliseconds of CPU ever, and resident bytes now. */
  usage?(): { cpu: number; memory: number };
  /** If it `canWait`, it is started where that does not stall this thread. */
  start(events: WorkerLinkEvents<J>, canWait?: boolean): WorkerLink;
  /**
   * Only threads can leave it to a Worker that is not woken.
   * One to be sampled goes to the Worker that others get last, since a sample costs it its optimized code.
   */
  offer(job: J, wake?: Wake): void;
  /** Takes a job back. If it is too late, `claimed` has been called and this returns false. */
  withdraw(job: J): boolean;
  /** Takes a job back only if that is simple. */
  recall(job: J): boolean;
  /** Reports the claims that have happened. */
  sync(): void;
  /** Wakes up to `count` idle Workers. */
  wake(count: number): void;
  /** Lets go of everything. The Workers have been stopped. */
  close(): Promise<void>;
}
