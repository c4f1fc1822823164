import { RemovableQueue } from "../../../pipeline/util/removable_queue.ts";
import type { Backend, Job, Pace, WorkerLink, WorkerLinkEvents } from "../backend.ts";
import type { WorkerPoolOptions } from "../options.ts";
import { type Launch, planLaunch } from "./launch.ts";
import { ProcessLink } from "./process_link.ts";

/**
 * Deno subprocesses. They share no memory with the listener, so it hands each request to one that
 * has room, which gives it back unless its Worker takes it promptly.
 */
export class ProcessBackend<J extends Job> implements Backend<J> {
  // Starting takes a core, which would make the others look slow.
  readonly pace: Pace = {
    start: 100,
    slow: 4,
    atOnce: Math.ceil(navigator.hardwareConcurrency / 2),
  };
  readonly #launch: Launch;
  readonly #children = new Set<ProcessLink<J>>();
  readonly #queue = new RemovableQueue<J>();
  /** Older than all in the queue. */
  readonly #returned = new RemovableQueue<J>();

  constructor(options: WorkerPoolOptions) {
    this.#launch = planLaunch(options);
  }

  start(events: WorkerLinkEvents<J>): WorkerLink {
    const child: ProcessLink<J> = new ProcessLink(this.#launch, events, {
      returned: (job) => this.#returned.add(job),
      changed: () => this.wake(),
      gone: () => this.#children.delete(child),
    });
    this.#children.add(child);
    return child;
  }

  offer(job: J): void {
    this.#queue.add(job);
    this.wake();
  }

  withdraw(job: J): boolean {
    if (this.recall(job)) return true;
    for (const child of this.#children) child.claim(job.head.id);
    return false;
  }

  /** A job that a subprocess has been offered is left there: a blocked one soon returns it. */
  recall(job: J): boolean {
    return this.#queue.delete(job) || this.#returned.delete(job);
  }

  sync(): void {}

  wake(): void {
    while (this.#returned.size + this.#queue.size > 0) {
      let best: ProcessLink<J> | undefined;
      for (const child of this.#children) if (child.room > (best?.room ?? 0)) best = child;
      if (!best) return;
      best.offer(this.#returned.shift() ?? this.#queue.shift()!);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#children].map((child) => (child.stop(), child.ended)));
  }
}
