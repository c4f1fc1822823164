import type { ContextInit } from "../../../pipeline/context.ts";
import type { WorkerPoolOptions } from "../options.ts";
import { WorkerPool } from "../worker_pool.ts";
import { type KeyOf, placeOf } from "./affinity.ts";
import { cookieKey, cookiesFor } from "./affinity_cookie.ts";

/** What each pool of a row says is logged once, for this many different warnings. */
const MOST_WARNINGS = 100;

/**
 * A pool with `affinity`: a fixed row of pools, each of one Worker. A key leads to a place in the
 * row, so it moves only when that place's Worker is replaced, and then to the new one.
 */
export class AffinityRow {
  readonly pools: readonly WorkerPool[];
  readonly #keyOf: KeyOf;
  #last = 0;

  constructor(options: WorkerPoolOptions) {
    const { affinity, max: size, maxQueue, logger } = options;
    const warned = new Set<string>();
    const warn = (text: string) => {
      if (!warned.has(text)) logger.warn(text);
      if (warned.size < MOST_WARNINGS) warned.add(text);
    };
    const each: WorkerPoolOptions = {
      ...options,
      min: 1,
      max: 1,
      maxQueue: Math.ceil(maxQueue / size),
      logger: { error: (text) => logger.error(text), warn },
    };
    const cookies = affinity === "cookie" ? cookiesFor(size) : Array(size).fill(undefined);
    this.pools = cookies.map((cookie) => new WorkerPool({ ...each, cookie }));
    this.#keyOf = affinity === "cookie" ? cookieKey : affinity as KeyOf;
  }

  handle(request: Request, context?: ContextInit): Promise<Response> {
    let place: number | undefined;
    try {
      place = placeOf(request, this.#keyOf, this.pools.length);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.pools[place ?? this.#leastLoaded()]!.handle(request, context);
  }

  /** Equals take turns. One that cannot load the app answers at once, and so looks the least loaded. */
  #leastLoaded(): number {
    const { pools } = this;
    let best = (this.#last + 1) % pools.length;
    let least = Infinity;
    for (let step = 1; step <= pools.length; step++) {
      const place = (this.#last + step) % pools.length;
      const { size } = pools[place]!.requests;
      if (size >= least || !pools[place]!.isReady) continue;
      best = place;
      least = size;
    }
    return this.#last = best;
  }
}
