import type { IdTable } from "../../pipeline/util/id_table.ts";
import type { WorkerPoolOptions } from "./options.ts";
import type { Staffing } from "./policy/staffing.ts";
import type { PooledRequest } from "./pooled_request.ts";
import type { RouteMonitor } from "./routes/route_monitor.ts";
import type { WorkerHandle } from "./worker_handle.ts";

/** An app can word a warning in any number of ways. */
const MOST_WARNINGS = 100;
/** Up to this many Workers cost little, even with a database pool in each. */
const FEW_WORKERS = 16;

/** What a pool tells its owner: each error, and its advice only once. */
export class PoolLog {
  readonly #options: WorkerPoolOptions;
  readonly #routes: RouteMonitor;
  readonly #warned = new Set<string>();
  #advised = false;
  #warnedOfDeadlock = false;

  constructor(options: WorkerPoolOptions, routes: RouteMonitor) {
    this.#options = options;
    this.#routes = routes;
  }

  /** Logs an error, and lists it under its request's route. */
  error(message: string, pooled?: PooledRequest): void {
    if (pooled) pooled.reported = true;
    this.#options.logger.error(message);
    this.#routes.observer?.failed(pooled?.route, message);
  }

  /**
   * A request has run out of time. Names the cause if every Worker that the lane may have is waiting
   * for something, and a request that they could have sent themselves has not been let in.
   */
  adviseOnDeadlock(staffing: Staffing, all: IdTable<PooledRequest>): void {
    const seats = [...staffing.seats];
    if (this.#warnedOfDeadlock || seats.length < staffing.open) return;
    if (!seats.every(({ ticket }) => ticket?.holds === "waiting")) return;
    const requests = all.values();
    const running = requests.filter(({ worker }) => worker);
    const waiting = requests.filter(({ worker, isServed }) => !worker && isServed);
    if (!running.every(({ isOwed }) => isOwed) || waiting.length < running.length) return;
    this.#warnedOfDeadlock = true;
    this.#options.logger.warn(
      `Every Worker (${seats.length}, the most that max or --workers allows) is waiting, as under ` +
        `${running[0]!.label}, and ${
          waiting.at(-1)!.label
        } waits for a Worker. If the app fetches ` +
        "from its own server, it is waiting for itself: allow more Workers, add a --reserve, or use " +
        "--isolation auto",
    );
  }

  warnOnce(text: string): void {
    if (this.#warned.has(text) || this.#warned.size >= MOST_WARNINGS) return;
    this.#warned.add(text);
    this.#options.logger.warn(text);
  }

  /** Names `"auto"` if the pool has grown large for requests that only wait. */
  adviseOn(workers: readonly WorkerHandle[]): void {
    const { isolation, min, logger } = this.#options;
    if (this.#advised || isolation !== "exclusive") return;
    if (workers.length <= Math.max(FEW_WORKERS, min)) return;
    const waiting = workers.flatMap((worker) => worker.link.running ? [] : worker.requests())
      .filter(({ route }) => !route.choice.heavy);
    if (waiting.length < FEW_WORKERS * 0.75) return;
    this.#advised = true;
    logger.warn(
      `The pool has grown to ${workers.length} Workers for requests that wait or stream. Each ` +
        "Worker costs 10 MB of memory or more, and opens its own copy of every database pool in the " +
        'app. With --isolation auto (isolation: "auto") such requests share Workers.',
    );
  }
}
