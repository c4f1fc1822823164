/** All that a pool knows of threads and processes. */
import type { Frame } from "../wire/frames/frame.ts";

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

/** What a backend's Workers cost, which decides when more are worth it. Times are milliseconds. */
export interface Pace {
  /** About one start. A queue this old is looked into; a Worker held twice as long is not spare. */
  readonly start: number;
  /** A queue makes the pool grow only if each request keeps a Worker longer than this. */
  readonly slow: number;
  /** How many may be starting for a queue's sake. */
  readonly atOnce: number;
}

/** Starts Workers, and keeps the one queue that they all take from. */
export interface Backend<J extends Job> {
  readonly pace: Pace;
  /** What its Workers use outside this process: milliseconds of CPU ever, and resident bytes now. */
  usage?(): { cpu: number; memory: number };
  /** If it `canWait`, no request is waiting for this Worker. */
  start(events: WorkerLinkEvents<J>, canWait?: boolean): WorkerLink;
  offer(job: J): void;
  /** Takes a job back. If it is too late, `claimed` has been called and this returns false. */
  withdraw(job: J): boolean;
  /** Takes a job back only if that is simple. Without it, `withdraw` always is. */
  recall?(job: J): boolean;
  /** Reports the claims that have happened. */
  sync(): void;
  /** Wakes up to `count` idle Workers. */
  wake(count: number): void;
  /** Lets go of everything. The Workers have been stopped. */
  close(): Promise<void>;
}
