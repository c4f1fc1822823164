import type { Flow } from "../../flow.ts";
import { follow } from "../../messages/body.ts";
import type { Layer } from "../../types.ts";
import { checkObject } from "../../util/checks.ts";
import { checkCount, checkKeys } from "../../util/options.ts";
import { RefusalError, warnInWorker } from "./refusal.ts";

/** Options for {@linkcode concurrencyLimit}. */
export interface ConcurrencyLimitOptions {
  /** How many flows may be below at once. */
  limit: number;
  /**
   * How many more may wait, first in first out.
   * @default {0}
   */
  maxQueue?: number;
}

/** A {@linkcode concurrencyLimit} and its queue are full. A server answers 503. */
export class ConcurrencyLimitError extends RefusalError {
  /** The class's name. */
  override name = "ConcurrencyLimitError";

  /** `limit` is the number of flows allowed at once. */
  constructor(limit: number) {
    super(503, `Cannot run more than ${limit} at once (concurrencyLimit)`, 1000);
  }
}

/**
 * Caps the flows below it. A flow keeps its place until its response's body has ended. Inside
 * an app it counts per Worker, so it belongs on the listener.
 *
 * @example
 * ```ts
 * import { concurrencyLimit, pipeline, Pool } from "@bulkhead/http";
 *
 * const api = pipeline()
 *   .use(concurrencyLimit({ limit: 8, maxQueue: 100 }))
 *   .to(new Pool("https://example.com"));
 * ```
 */
export function concurrencyLimit<In = Request, Out = Response>(
  options: ConcurrencyLimitOptions,
): Layer<In, Out> {
  checkObject("concurrencyLimit", options, "{ limit: 10 }");
  checkKeys("concurrencyLimit", options, ["limit", "maxQueue"]);
  const limit = checkCount("limit", options.limit);
  const maxQueue = checkCount("maxQueue", options.maxQueue ?? 0, 0);
  warnInWorker("concurrencyLimit", "Put it on the listener");
  // By ticket number. Finding a Set's first member gets slower with each one that has left.
  const waiting = new Map<number, () => void>();
  let issued = 0, called = 0;
  let running = 0;

  function release(): void {
    if (waiting.size === 0) return void running--;
    while (!waiting.has(called)) called++;
    // The place passes straight on, so that a newcomer cannot jump the queue.
    waiting.get(called)!();
  }

  function wait(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    const ticket = issued++;
    return new Promise((resolve, reject) => {
      const leave = () => {
        waiting.delete(ticket);
        reject(signal.reason);
      };
      waiting.set(ticket, () => {
        waiting.delete(ticket);
        signal.removeEventListener("abort", leave);
        resolve();
      });
      signal.addEventListener("abort", leave, { once: true });
    });
  }

  return async function concurrencyLimit(_input, next, context) {
    if (running < limit) running++;
    else if (waiting.size < maxQueue) await wait(context.signal);
    else throw new ConcurrencyLimitError(limit);
    const output = await next().catch((error) => {
      release();
      throw error;
    });
    return follow(output, release, undefined, context as Flow);
  };
}
