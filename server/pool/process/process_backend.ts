import { RemovableQueue } from "../../../pipeline/util/removable_queue.ts";
import { Flag } from "../../wire/frames/frame.ts";
import type { Backend, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import type { WorkerPoolOptions } from "../options.ts";
import type { Wake } from "../policy/terms.ts";
import { type Launch, planLaunch } from "./launch.ts";
import { ProcessLink } from "./process_link.ts";
import { RouteCosts, type RoutedJob } from "./route_costs.ts";

/** The most work, in milliseconds, that a request is sent to wait behind. */
const AHEAD_MS = 0.5;

/**
 * Deno subprocesses. They share no memory with the listener, so it offers each request to one of
 * them, which gives it back unless its Worker takes it promptly.
 *
 * Waking a subprocess costs more than a quick request does. So a Worker that runs one request at a
 * time is also sent those that it can start within `AHEAD_MS`, going by their routes' past.
 */
export class ProcessBackend<J extends RoutedJob> implements Backend<J> {
  readonly startCpu = 80;
  readonly #launch: Launch;
  readonly #children = new Set<ProcessLink<J>>();
  readonly #costs = new RouteCosts();
  readonly #queue = new RemovableQueue<J>();
  /** Oldest first, and older than all in the queue. */
  readonly #returned: J[] = [];
  #cpu = 0;
  /** How many requests this turn of the event loop has brought, and the one before it. */
  #batch = 0;
  #lastBatch = 0;
  #flush: ReturnType<typeof setImmediate> | undefined;

  constructor(options: WorkerPoolOptions) {
    this.#launch = planLaunch(options);
  }

  start(events: WorkerLinkEvents<J>): WorkerLink {
    const child: ProcessLink<J> = new ProcessLink(this.#launch, events, {
      costs: this.#costs,
      returned: (job) => this.#requeue(job),
      changed: () => this.#batch === 0 && this.wake(),
      used: (cpu) => this.#cpu += cpu,
      gone: () => this.#children.delete(child),
    });
    this.#children.add(child);
    return child;
  }

  usage(): { cpu: number; memory: number } {
    let memory = 0;
    for (const child of this.#children) memory += child.memory;
    return { cpu: this.#cpu, memory };
  }

  offer(job: J, wake: Wake = "batch"): void {
    this.#queue.add(job);
    if (wake === "now") return this.wake();
    if (this.#batch++ > 0) return;
    this.#flush = setImmediate(this.#endBatch);
    // Requests that come one at a time are never delayed. Under load a turn costs one write.
    if (this.#lastBatch <= 1) this.wake();
  }

  readonly #endBatch = (): void => {
    this.#lastBatch = this.#batch;
    this.#batch = 0;
    this.wake();
  };

  withdraw(job: J): boolean {
    if (this.recall(job)) return true;
    for (const child of this.#children) child.claim(job.head.id);
    return false;
  }

  /** A job that a subprocess has been offered is left there: a blocked one soon returns it. */
  recall(job: J): boolean {
    if (this.#queue.delete(job)) return true;
    const at = this.#returned.indexOf(job);
    if (at >= 0) this.#returned.splice(at, 1);
    return at >= 0;
  }

  #requeue(job: J): void {
    const at = this.#returned.findLastIndex(({ arrived }) => arrived <= job.arrived);
    this.#returned.splice(at + 1, 0, job);
  }

  sync(): void {}

  wake(): void {
    let child: ProcessLink<J> | undefined;
    while (this.#returned.length + this.#queue.size > 0) {
      if (!child || child.workAhead >= AHEAD_MS) child = this.#choose();
      if (!child) return;
      const job = this.#returned.shift() ?? this.#queue.shift()!;
      if (job.head.flags & Flag.Sample) {
        child = [...this.#children].findLast(({ idle }) => idle) ?? child;
      }
      child.offer(job);
    }
  }

  /** The subprocess with the most room, or else the one that will soonest have some. */
  #choose(): ProcessLink<J> | undefined {
    let roomiest: ProcessLink<J> | undefined;
    let soonest: ProcessLink<J> | undefined;
    for (const child of this.#children) {
      if (child.room > (roomiest?.room ?? 0)) roomiest = child;
      if (child.workAhead < (soonest?.workAhead ?? AHEAD_MS)) soonest = child;
    }
    return roomiest ?? soonest;
  }

  async close(): Promise<void> {
    clearImmediate(this.#flush);
    await Promise.all([...this.#children].map((child) => (child.stop(), child.ended)));
  }
}
