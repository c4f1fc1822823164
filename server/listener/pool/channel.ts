/** All that a pool knows of threads and processes. */
import type { Frame } from "../../wire/frame.ts";

/** A request that waits for a Worker. */
export interface Job {
  readonly head: Frame;
}

/** The way to one Worker. */
export interface Channel {
  /** Whether it would take a request at once. */
  readonly idle: boolean;
  /** Changes whenever it takes one. */
  readonly pulse: number;
  send(frame: Frame): void;
  /** Ends the Worker now. `exited` follows, unless it is a thread that never yields. */
  stop(): void;
}

/** What a Worker does, in order: a claim comes before its frames, and `exited` last. */
export interface ChannelEvents<J extends Job> {
  /** How many more requests it should have. */
  readonly room: number;
  claimed(job: J): void;
  receive(frame: Frame): void;
  exited(reason: string): void;
}

/** Starts Workers, and keeps the one queue that they all take from. */
export interface Backend<J extends Job> {
  start(events: ChannelEvents<J>): Channel;
  offer(job: J): void;
  /** Takes a job back. If it is too late, `claimed` has been called and this returns false. */
  withdraw(job: J): boolean;
  /** Reports the claims that have happened. */
  sync(): void;
  /** Wakes up to `count` idle Workers. */
  wake(count: number): void;
  /** Lets go of everything. The Workers have been stopped. */
  close(): Promise<void>;
}

/** A queue that anything can leave early. Each step costs the same at any size. */
export class Line<T> extends Set<T> {
  // A new iterator would step again over all that has been deleted.
  readonly #cursor = this.values();

  shift(): T | undefined {
    if (this.size === 0) return undefined;
    const first = this.#cursor.next().value!;
    this.delete(first);
    return first;
  }
}
