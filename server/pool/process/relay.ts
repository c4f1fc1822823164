import type { WorkerSettings } from "../../wire/boot.ts";
import { Flag, type Frame, frame, Kind, type Send } from "../../wire/frames/frame.ts";
import type { Job, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import { ThreadBackend } from "../thread/thread_backend.ts";

/** A Worker that takes nothing for this long is blocked, and another should have the request. */
const CLAIM_MS = { exclusive: 2, shared: 10 };
/** How often a Worker that stays blocked is looked at. */
const PAUSED_MS = 10;
/** At a close: when a Worker that has not ended is interrupted, and when it is given up. */
const CLOSE_MS = { kill: 1000, most: 8000 };

/**
 * Passes the listener's frames to this process's one Worker, and returns the requests that the
 * Worker does not get to. The Worker's own frames come by here only if it has no outlet.
 *
 * | State       | Entered when                                      | A request that comes is |
 * | ----------- | ------------------------------------------------- | ----------------------- |
 * | `open`      | the Worker is idle again; Resume tells that       | queued for the Worker   |
 * | `returning` | requests have waited `CLAIM_MS` for the Worker    | returned, to keep order |
 * | `paused`    | the listener echoes Returned: it sends no more    |                         |
 * | `over`      | the Worker is gone; this one is final             | dropped                 |
 */
export class Relay implements WorkerLinkEvents<Job> {
  readonly room = 0;
  readonly #send: Send;
  readonly #threads: ThreadBackend<Job>;
  readonly #worker: WorkerLink;
  readonly #waiting = new Map<number, Job>();
  readonly #claimMs: number;
  readonly #gone = Promise.withResolvers<void>();
  #timer: ReturnType<typeof setTimeout> | undefined;
  #state: "open" | "returning" | "paused" | "over" = "open";

  constructor(settings: WorkerSettings, send: Send) {
    this.#send = send;
    this.#claimMs = settings.capacity === 1 ? CLAIM_MS.exclusive : CLAIM_MS.shared;
    this.#threads = new ThreadBackend(settings, 1);
    this.#worker = this.#threads.start(this);
  }

  fromListener(received: Frame): void {
    if (this.#state === "over") return;
    this.#threads.sync();
    if (received.kind === Kind.Head) return this.#offer({ head: received });
    if (received.kind === Kind.Stack) return void this.#sendStack();
    if (received.kind === Kind.Returned) {
      this.#state = "paused";
      return this.#awaitIdle(this.#claimMs);
    }
    const job = received.kind === Kind.Reset && this.#waiting.get(received.id);
    if (job && this.#withdraw(job)) this.#send(frame(Kind.Done, received.id));
    else this.#worker.send(received);
  }

  claimed({ head }: Job): void {
    this.#waiting.delete(head.id);
  }

  receive(received: Frame): void {
    if (this.#state !== "over") this.#send(received);
  }

  /** Resolves when the Worker has ended, or is not going to. */
  close(): Promise<void> {
    this.#worker.stop();
    setTimeout(() => this.#worker.kill?.(), CLOSE_MS.kill);
    setTimeout(this.#gone.resolve, CLOSE_MS.most);
    return this.#gone.promise;
  }

  async #sendStack(): Promise<void> {
    const parts = await this.#worker.stack().then(
      (text) => ({ text }),
      (error) => ({ text: error.message, flags: Flag.Failed }),
    );
    this.#send(frame(Kind.Stack, 0, parts));
  }

  exited(text: string): void {
    this.#gone.resolve();
    if (this.#state === "over") return;
    this.#worker.stop();
    this.#state = "over";
    this.#send(frame(Kind.Exited, 0, { text }));
  }

  #offer(job: Job): void {
    if (this.#state !== "open") return this.#return(job);
    this.#waiting.set(job.head.id, job);
    this.#threads.offer(job);
    this.#watch();
  }

  #withdraw(job: Job): boolean {
    return this.#threads.withdraw(job) && this.#waiting.delete(job.head.id);
  }

  #return({ head }: Job): void {
    this.#send(frame(Kind.Returned, head.id, { value: this.#worker.running }));
  }

  #watch(): void {
    this.#timer ??= setTimeout(this.#check, this.#claimMs, this.#worker.pulse);
  }

  readonly #check = (pulse: number): void => {
    this.#timer = undefined;
    if (this.#state === "over") return;
    this.#threads.sync();
    if (this.#waiting.size === 0) return;
    if (pulse !== this.#worker.pulse) return this.#watch();
    // From the back, so that a Worker which wakes meanwhile still takes them in order.
    const withdrawn = [...this.#waiting.values()].reverse().filter((job) => this.#withdraw(job));
    if (withdrawn.length > 0) this.#state = "returning";
    for (const job of withdrawn.reverse()) this.#return(job);
  };

  /** `told` is the request that the listener last heard was on the Worker's thread. */
  #awaitIdle(ms: number, told?: number): void {
    if (this.#state !== "paused") return;
    const { running } = this.#worker;
    if (running && running !== told) this.#send(frame(Kind.Returned, 0, { value: running }));
    if (this.#worker.idle) {
      this.#state = "open";
      this.#send(frame(Kind.Resume));
    } else setTimeout(() => this.#awaitIdle(Math.min(2 * ms, PAUSED_MS), running), ms);
  }
}
