import { RemovableQueue } from "../../../pipeline/util/removable_queue.ts";
import type { WorkerSettings } from "../../wire/boot.ts";
import { Flag } from "../../wire/frames/frame.ts";
import { SharedQueue, SLOTS } from "../../wire/shared_memory/shared_queue.ts";
import type { Backend, Job, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import type { Wake } from "../policy/terms.ts";
import { startNodeThread } from "./node_thread.ts";
import { Spawner } from "./spawner.ts";
import { ThreadLink } from "./thread_link.ts";
import { startWebThread } from "./web_thread.ts";

const SPIN_MS = 0.08;
const MOST_MISSES = 255;
/** A shared Worker that has answered this lately, and is still up, is not blocked. */
const ANSWERING_MS = 1;

interface Seat<J extends Job> {
  thread: ThreadLink;
  events: WorkerLinkEvents<J>;
}

/** Threads that claim their requests from a queue in shared memory. */
export class ThreadBackend<J extends Job> implements Backend<J> {
  readonly startCpu = 10;
  readonly #settings: WorkerSettings;
  readonly #kind: "node" | "web";
  /** Those that the listener leaves. */
  readonly #cores = Math.max(navigator.hardwareConcurrency - 1, 1);
  readonly #spawner = new Spawner();
  readonly #queue: SharedQueue;
  readonly #seats: (Seat<J> | undefined)[] = [];
  /** The jobs on the shared queue, by slot: `#posted` of them, from `#oldest` on. */
  readonly #slots: (J | undefined)[] = Array(SLOTS).fill(undefined);
  readonly #deferred = new Set<J>();
  readonly #overflow = new RemovableQueue<J>();
  readonly #loop: Promise<void>;
  #oldest = 0;
  #posted = 0;
  /** How many requests this turn of the event loop has brought, and the one before it. */
  #batch = 0;
  #lastBatch = 0;
  /** Spinning backs off while answers are not quick. */
  #misses = 0;
  #untilSpin = 0;
  #answeredAt = -Infinity;
  #flush: ReturnType<typeof setImmediate> | undefined;
  #closed = false;

  /** Threads of the `kind` "node" can be killed. Those with their own permissions must be "web". */
  constructor(settings: WorkerSettings, seats: number, kind: "node" | "web" = "node") {
    this.#kind = settings.permissions ? "web" : kind;
    this.#settings = settings;
    this.#queue = SharedQueue.create(seats);
    this.#loop = this.#queue.listenerWakeup.answer(() => (this.#look(), !this.#closed));
  }

  start(events: WorkerLinkEvents<J>, canWait = false): WorkerLink {
    const free = this.#seats.indexOf(undefined);
    const seat = free < 0 ? this.#seats.length : free;
    const startNode = canWait ? this.#spawner.start : startNodeThread;
    const start = this.#kind === "web" ? startWebThread : startNode;
    const thread = new ThreadLink(this.#queue, seat, this.#settings, start, (reason) => {
      thread.stop();
      this.#queue.wakeAll();
      // The news of its end can overtake its last frames.
      this.#look();
      this.#seats[seat] = undefined;
      while (this.#seats.length > 0 && !this.#seats.at(-1)) this.#seats.pop();
      events.exited(reason);
    });
    this.#seats[seat] = { thread, events };
    return thread;
  }

  offer(job: J, wake: Wake = "batch"): void {
    const sampler = job.head.flags & Flag.Sample ? this.#queue.chooseSampler() : -1;
    if (this.#posted === SLOTS) this.sync();
    if (this.#posted < SLOTS) this.#post(job);
    else this.#overflow.add(job);
    if (sampler >= 0) return this.#queue.wakeup(sampler).ring();
    if (wake === "none") return;
    if (wake === "now") return this.#queue.wake(1);
    // Requests that come one at a time are never delayed. Under load a turn costs one wake-up.
    if (this.#batch === 0 && this.#posted === 1 && this.#lastBatch <= 1) {
      if (!this.#areCoresFull()) this.#queue.wake(1);
      if (--this.#untilSpin <= 0) queueMicrotask(this.#spin);
    } else if (this.#batch++ === 0) this.#flush = setImmediate(this.#endBatch);
  }

  /**
   * A quick request costs the listener about as much as its Worker, so a further Worker would only
   * take the listener's core, and run colder. It is still woken if requests stand.
   */
  #areCoresFull(): boolean {
    if (!this.#settings.shared || performance.now() - this.#answeredAt > ANSWERING_MS) return false;
    let up = 0;
    for (const seat of this.#seats) if (seat && !seat.thread.idle) up++;
    return up >= this.#cores;
  }

  /** A quick answer to a lone request comes sooner than this thread could sleep and wake. */
  readonly #spin = (): void => {
    if (this.#batch > 0) return;
    const answered = this.#queue.listenerWakeup.spin(SPIN_MS);
    this.#misses = answered ? 0 : Math.min(this.#misses * 2 + 1, MOST_MISSES);
    this.#untilSpin = this.#misses;
    if (answered) this.#look();
  };

  readonly #endBatch = (): void => {
    if (!this.#areCoresFull()) this.wake(1);
    this.#lastBatch = this.#batch;
    this.#batch = 0;
  };

  #post(job: J): void {
    this.#slots[(this.#oldest + this.#posted++) % SLOTS] = job;
    if (!this.#queue.post(job.head)) this.#deferred.add(job);
  }

  withdraw(job: J): boolean {
    if (this.#overflow.delete(job)) return true;
    const slot = this.#slots.indexOf(job);
    const withdrawn = slot >= 0 && this.#queue.withdraw(slot);
    this.sync();
    return withdrawn;
  }

  recall(job: J): boolean {
    return this.withdraw(job);
  }

  sync(): void {
    while (this.#posted > 0) {
      const seat = this.#queue.claimant(this.#oldest);
      if (seat === undefined) break;
      const job = this.#slots[this.#oldest]!;
      this.#slots[this.#oldest] = undefined;
      this.#oldest = (this.#oldest + 1) % SLOTS;
      this.#posted--;
      const deferred = this.#deferred.size > 0 && this.#deferred.delete(job);
      if (seat === null) continue;
      const { thread, events } = this.#seats[seat]!;
      if (deferred) thread.send(job.head);
      events.claimed(job);
    }
    if (this.#overflow.size === 0 || this.#posted === SLOTS) return;
    while (this.#posted < SLOTS && this.#overflow.size > 0) this.#post(this.#overflow.shift()!);
    this.wake(1);
  }

  wake(count: number): void {
    if (this.#queue.waiting) this.#queue.wake(count);
  }

  #look(): void {
    if (this.#closed) return;
    this.#answeredAt = performance.now();
    for (const seat of this.#seats) {
      try {
        seat?.thread.pump();
      } catch (error) {
        this.#garbled(seat!, error);
      }
    }
    // After the rings are read, so that each frame's claim is known.
    this.sync();
    for (const seat of this.#seats) {
      try {
        for (let frame; (frame = seat?.thread.reader.next());) seat!.events.receive(frame);
      } catch (error) {
        this.#garbled(seat!, error);
      }
    }
  }

  /** An error that escaped `#look` would leave every Worker unheard. It costs one Worker instead. */
  #garbled({ thread, events }: Seat<J>, error: unknown): void {
    thread.cut();
    thread.stop();
    while (thread.reader.next());
    events.garbled?.(error);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearImmediate(this.#flush);
    for (const seat of this.#seats.splice(0)) seat?.thread.forget();
    this.#spawner.close();
    this.#queue.listenerWakeup.ring();
    // `waitAsync` alone does not keep an event loop alive, not even once it is notified.
    const alive = setInterval(() => {}, 1000);
    await this.#loop;
    clearInterval(alive);
  }
}
