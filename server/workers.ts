import type { ContextInit } from "../pipeline/context.ts";
import { targetsOf } from "../pipeline/target.ts";
import type { Transport } from "../pipeline/types.ts";
import { checkOptions, type WorkerPoolOptions, type WorkersOptions } from "./pool/options.ts";
import { AffinityRow } from "./pool/state/affinity_row.ts";
import { WorkerPool } from "./pool/worker_pool.ts";

/** A pool's counts at one moment. */
export interface WorkersStats {
  /** Workers that are loading the app. */
  starting: number;
  /** Workers that have no request. */
  idle: number;
  /** Workers that have a request, and will take more. */
  busy: number;
  /** Workers that are on their way out, with or without requests. */
  retiring: number;
  /** Threads that could not be stopped, and are still running. */
  writtenOff: number;
  /** Requests that wait for a Worker. */
  queued: number;
  /** Requests that Workers have. */
  running: number;
  /** How many Workers have been lost to an uncaught error, an exit or a kill. */
  crashes: number;
}

/** A pool of Workers that run one app. Its own failures are responses: 500, 503 or 504. */
export interface Workers extends Transport {
  /** Resolves when `min` Workers have loaded the app, or rejects with the app's error. */
  readonly started: Promise<void>;
  /** Whether it should be sent requests: it has started, can start Workers, and is not closing. */
  readonly isReady: boolean;
  /** Its counts now. */
  readonly stats: WorkersStats;
  /** Closes at once. Waiting requests get a 503, and running ones fail. */
  destroy(): Promise<void>;
}

// Registered, because the CLI and a config file may each have a copy of this package.
const POOL = Symbol.for("bulkhead.pool");

/**
 * Starts a pool of Workers that each run the default export of the module `app`. Requests may be
 * passed to it at once.
 *
 * @example
 * ```ts
 * import { workers } from "@bulkhead/http";
 *
 * const reports = workers(new URL("./reports.ts", import.meta.url), { max: 2 });
 * Deno.serve(reports.handle);
 * ```
 */
export function workers(app: string | URL, options: WorkersOptions = {}): Workers {
  return startWorkers(checkOptions(app, options));
}

export function startWorkers(options: WorkerPoolOptions): Workers {
  const entry = options.affinity ? new AffinityRow(options) : new WorkerPool(options);
  const pools = entry instanceof AffinityRow ? entry.pools : [entry];
  const all = (step: "started" | "close" | "destroy") =>
    Promise.all(pools.map((pool) => pool[step]())).then(() => {});
  let started: Promise<void> | undefined;
  const transport = {
    [POOL]: pools,
    handle: (request: Request, context?: ContextInit) => entry.handle(request, context),
    close: () => all("close"),
    destroy: () => all("destroy"),
    [Symbol.asyncDispose]: () => all("close"),
    get started() {
      (started ??= all("started")).catch(() => {});
      return started;
    },
    get isReady() {
      return pools.every((pool) => pool.isReady);
    },
    get stats() {
      return pools.map(statsOf).reduce((sum, stats) => {
        for (const key of Object.keys(sum) as (keyof WorkersStats)[]) sum[key] += stats[key];
        return sum;
      });
    },
  };
  return transport;
}

export function statsOf(pool: WorkerPool): WorkersStats {
  pool.sync();
  const { queued, requests, crashes } = pool;
  const busy = pool.workers.filter(({ state, load }) => state === "serving" && load > 0).length;
  return {
    starting: pool.count("starting"),
    idle: pool.count("serving") - busy,
    busy,
    retiring: pool.count("retiring") + pool.count("stopping"),
    writtenOff: pool.count("stuck"),
    queued,
    running: requests.size - queued,
    crashes,
  };
}

/** The pools in a target, at any depth. */
export function poolsOf(target: object): WorkerPool[] {
  return targetsOf(target).flatMap((part) => (part as { [POOL]?: WorkerPool[] })[POOL] ?? []);
}

/** Never called. It puts the Workers' entries in the module graph, so that `deno cache` fetches them. */
export function nameEntries(): Promise<unknown>[] {
  return [
    import("./worker/main.ts"),
    import("./pool/thread/spawner_main.ts"),
    import("./pool/process/main.ts"),
  ];
}
