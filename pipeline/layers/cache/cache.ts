import type { Flow } from "../../flow.ts";
import type { Layer } from "../../types.ts";
import { checkMethods, checkObject } from "../../util/checks.ts";
import { checkChoice, checkCount, checkKeys, checkTime } from "../../util/options.ts";
import { HttpCache } from "./http_cache.ts";
import { memoryTable } from "./stores/memory_table.ts";
import { type CacheStore, StoreTable } from "./stores/store.ts";

/** Options for {@linkcode cache}. */
export interface CacheOptions {
  /**
   * Whether the cache serves many users. With `false` it also stores `private` responses and those
   * to requests with credentials, and reuses each only for the same Authorization and Cookie.
   * @default {true}
   */
  shared?: boolean;
  /**
   * Where responses are kept: `sqliteCacheStore`, `redisCacheStore`, or a store of your own.
   * @default {this thread's memory}
   */
  store?: CacheStore;
  /**
   * The most bytes in one stored body. The default takes pages, scripts and images, but no video.
   * @default {8388608}
   */
  maxEntrySize?: number;
  /**
   * The most bytes of responses stored in memory; a `store` has a bound of its own. Bodies that are
   * still arriving may take as much again.
   * @default {67108864}
   */
  maxSize?: number;
  /**
   * The milliseconds that a miss waits for the response to an earlier miss of the same entry, before
   * it sends a request of its own. With 0 none waits.
   * @default {10000}
   */
  maxWait?: number;
}

/**
 * An HTTP cache by RFC 9111, for a client, a `proxy` or the listener in front of Workers. By default
 * it gives no user another's response. Each response says in Cache-Status what the cache did.
 *
 * @example
 * ```ts
 * import { cache, pipeline, serve, workers } from "@bulkhead/http";
 *
 * await serve(pipeline().use(cache()).to(workers(new URL("./app.ts", import.meta.url))));
 * ```
 */
export function cache(options: CacheOptions = {}): Layer {
  checkObject("cache", options, "{ shared: false }");
  checkKeys("cache", options, ["shared", "store", "maxEntrySize", "maxSize", "maxWait"]);
  const shared = checkChoice("shared", options.shared ?? true, [true, false]);
  const maxEntrySize = checkCount("maxEntrySize", options.maxEntrySize ?? 8 * 2 ** 20);
  const maxSize = checkCount("maxSize", options.maxSize ?? 64 * 2 ** 20);
  const maxWait = checkTime("maxWait", options.maxWait ?? 10_000, 0);
  const table = options.store === undefined
    ? memoryTable(maxSize)
    : new StoreTable(checkMethods("store", options.store, ["get", "set", "delete"]));
  const allowance = { each: Math.min(maxEntrySize, maxSize), free: maxSize };
  const engine = new HttpCache(table, shared, allowance, maxWait);

  return function cache(request, next, context) {
    return engine.handle(request, next, context as Flow);
  };
}
