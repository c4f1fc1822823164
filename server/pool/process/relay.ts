import type { WorkerSettings } from "../../wire/boot.ts";
import { type Frame, frame, Kind, type Send } from "../../wire/frames/frame.ts";
import type { Job, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import { ThreadBackend } from "../thread/thread_backend.ts";

/** A Worker that takes nothing for this long is blocked, and another should have the request. */
const CLAIM_MS = 10;

/** Passes frames between the listener and this process's one Worker. */
export class Relay implements WorkerLinkEvents<Job> {
  readonly room = 0;
  readonly #send: Send;
  readonly #threads: ThreadBackend<Job>;
  readonly #worker: WorkerLink;
  readonly #waiting = new Map<number, Job>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #paused = false;
  #over = false;

  constructor(settings: WorkerSettings, send: Send) {
    this.#send = send;
    this.#threads = new ThreadBackend(settings, 1);
    this.#worker = this.#threads.start(this);
  }

  fromListener(received: Frame): void {
    if (this.#over) return;
    if (received.kind === Kind.Head) {
      const job = { head: received };
      this.#waiting.set(received.id, job);
      this.#threads.offer(job);
      return this.#watch();
    }
    const job = received.kind === Kind.Reset && this.#waiting.get(received.id);
    if (job && this.#withdraw(job)) this.#send(frame(Kind.Done, received.id));
    else this.#worker.send(received);
  }

  claimed({ head }: Job): void {
    this.#waiting.delete(head.id);
    this.#send(frame(Kind.Claimed, head.id));
  }

  receive(received: Frame): void {
    if (!this.#over) this.#send(received);
  }

  exited(text: string): void {
    if (this.#over) return;
    this.#worker.stop();
    for (const job of this.#waiting.values()) this.#withdraw(job);
    this.#over = true;
    this.#send(frame(Kind.Exited, 0, { text }));
  }

  #withdraw(job: Job): boolean {
    return this.#threads.withdraw(job) && this.#waiting.delete(job.head.id);
  }

  #watch(): void {
    this.#timer ??= setTimeout(this.#check, CLAIM_MS, this.#worker.pulse);
  }

  readonly #check = (pulse: number): void => {
    this.#timer = undefined;
    if (this.#over) return;
    this.#threads.sync();
    for (const job of pulse === this.#worker.pulse ? this.#waiting.values() : []) {
      if (!this.#withdraw(job)) continue;
      this.#paused = true;
      this.#send(frame(Kind.Returned, job.head.id, { value: this.#worker.running }));
    }
    if (this.#paused && this.#worker.idle) {
      this.#paused = false;
      this.#send(frame(Kind.Resume));
    }
    if (this.#paused || this.#waiting.size > 0) this.#watch();
  };
}
