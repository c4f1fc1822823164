import type { ContextInit } from "../../../pipeline/context.ts";
import { Flow } from "../../../pipeline/flow.ts";
import { GIVEN } from "../../../pipeline/target.ts";
import { Timer } from "../../../pipeline/util/timer.ts";
import type { WorkerPoolOptions } from "../../pool/options.ts";
import { unavailable } from "../../wire/answer.ts";
import { poolsOf, startWorkers, type Workers, type WorkersStats } from "../../workers.ts";
import { checkImports } from "./import_check.ts";

const CLOSED = "The pool is closed";

/**
 * One generation's `"single"` pool. At a reload it starts its Worker only after the pool before it
 * has ended, and holds its requests until then.
 *
 * | State      | Entered                                | A request      |
 * | ---------- | -------------------------------------- | -------------- |
 * | `held`     | at first                               | waits here     |
 * | `open`     | when its Worker has loaded, or cannot  | goes to it     |
 * | `replaced` | when the next generation's takes over  | goes to that   |
 * | `closed`   | by `close` or `destroy`                | gets a 503     |
 */
export class SinglePool implements Workers {
  /** Resolves when the module has loaded, or if it must wait for that, when it has been checked. */
  started!: Promise<void>;
  options: WorkerPoolOptions;
  #state: "held" | "open" | "replaced" | "closed" = "held";
  #pool: Workers | undefined;
  /** What it waits for: the check, and then the pool before it. */
  #ahead: Workers | undefined;
  #next: SinglePool | undefined;
  readonly #waiting = new Set<() => void>();

  constructor(options: WorkerPoolOptions, when: "now" | "later") {
    this.options = options;
    if (when === "now") {
      this.started = (this.#pool = startWorkers(options)).started;
      this.#state = "open";
    } else ({ pool: this.#ahead, passed: this.started } = checkImports(options));
    this.started.catch(() => {});
  }

  /** Until it is open its server stays ready, since requests only wait. */
  get [GIVEN](): Workers[] {
    return this.#state === "held" || this.#state === "replaced" || !this.#pool ? [] : [this.#pool];
  }

  get isReady(): boolean {
    return this.#state === "held" || (this.#state === "open" && this.#pool!.isReady);
  }

  get stats(): WorkersStats {
    const stats = (this.#pool ?? this.#ahead)!.stats;
    return { ...stats, queued: stats.queued + this.#waiting.size };
  }

  readonly handle = (request: Request, context?: ContextInit): Promise<Response> => {
    if (this.#state === "open") return this.#pool!.handle(request, context);
    if (this.#state === "replaced") return this.#next!.handle(request, context);
    return this.#state === "held"
      ? this.#hold(request, context)
      : Promise.resolve(unavailable(CLOSED));
  };

  async #hold(request: Request, context?: ContextInit): Promise<Response> {
    const { maxQueue, queueTimeout } = this.options;
    if (this.#waiting.size >= maxQueue) {
      return unavailable(`${maxQueue} requests wait for a Worker (maxQueue)`);
    }
    const { signal } = Flow.from(request, context);
    signal.throwIfAborted();
    const { promise, resolve } = Promise.withResolvers<void>();
    const wake = () => resolve();
    const timer = new Timer();
    timer.set(queueTimeout, wake);
    signal.addEventListener("abort", wake);
    this.#waiting.add(wake);
    await promise;
    this.#waiting.delete(wake);
    signal.removeEventListener("abort", wake);
    timer.clear();
    signal.throwIfAborted();
    if (this.#state !== "held") return this.handle(request, context);
    return unavailable(`No Worker was free within ${queueTimeout} ms (queueTimeout)`);
  }

  /**
   * Ends `old`, whose requests have `drain` ms, and then loads the module. If that fails, it rejects,
   * and goes back to the old module if that is another file.
   */
  async takeOver(old: SinglePool | undefined, drain: number): Promise<void> {
    if (this.#state !== "held") return;
    if (old) {
      old.#state = "replaced";
      old.#next = this;
      this.#ahead = old.#pool;
      if (old.#pool) await this.#end(old.#pool, Math.min(drain, this.options.queueTimeout / 2));
    }
    try {
      await this.#load();
    } catch (error) {
      if (old && old.options.settings.app !== this.options.settings.app) {
        await this.#pool!.destroy();
        this.options = old.options;
        await this.#load().catch(() => {});
      }
      throw error;
    } finally {
      if (this.#state === "held") this.#enter("open");
    }
  }

  /** Cutting its requests, unlike destroying it, lets the app save its state. */
  async #end(pool: Workers, ms: number): Promise<void> {
    const timer = new Timer();
    timer.set(ms, () => {
      for (const inner of poolsOf(pool)) {
        for (const pooled of inner.requests.values()) pooled.refuse(CLOSED);
        for (const worker of inner.workers) worker.cutRequests(ms);
      }
    });
    await pool.close();
    timer.clear();
  }

  async #load(): Promise<void> {
    if (this.#state === "held") await (this.#pool = startWorkers(this.options)).started;
  }

  #enter(state: "open" | "closed"): void {
    this.#state = state;
    for (const wake of this.#waiting) wake();
  }

  close(): Promise<void> {
    return this.#stop("close");
  }

  destroy(): Promise<void> {
    return this.#stop("destroy");
  }

  async #stop(how: "close" | "destroy"): Promise<void> {
    if (this.#state === "replaced") return;
    this.#enter("closed");
    await Promise.all([this.#ahead?.[how](), this.#pool?.[how]()]);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
