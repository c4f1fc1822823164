import type { WorkerPoolOptions } from "./options.ts";
import type { WorkerHandle } from "./worker_handle.ts";

/** An app can word a warning in any number of ways. */
const MOST_WARNINGS = 100;
/** Up to this many Workers cost little, even with a database pool in each. */
const FEW_WORKERS = 16;

/** What a pool tells its owner only once. */
export class PoolLog {
  readonly #options: WorkerPoolOptions;
  readonly #warned = new Set<string>();
  #advised = false;

  constructor(options: WorkerPoolOptions) {
    this.#options = options;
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
