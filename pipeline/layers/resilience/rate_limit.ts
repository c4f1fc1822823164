import type { Context } from "../../context.ts";
import { toBytes } from "../../messages/body.ts";
import type { Layer } from "../../types.ts";
import { checkFunction, checkMethods, checkObject } from "../../util/checks.ts";
import { networkOf } from "../../util/ip.ts";
import { badOption, checkCount, checkKeys, checkTime } from "../../util/options.ts";
import { DEFAULT_MAX_KEYS, memoryStore, type RateLimitStore } from "./rate_limit_store.ts";
import { RefusalError, warnInWorker } from "./refusal.ts";

/** Options for {@linkcode rateLimit}. */
export interface RateLimitOptions<In = Request> {
  /** The requests that one key may make in a window. */
  limit: number;
  /** The window's length in milliseconds. It starts at a key's first request. */
  window: number;
  /**
   * Whose request this is. All calls of an outbound pipe share the default key.
   * @default {the client's IPv4 address or IPv6 /64}
   */
  key?: (input: In, context: Context) => string | Promise<string>;
  /**
   * A store that several threads or machines share.
   * @default {this thread's memory}
   */
  store?: RateLimitStore;
  /**
   * The keys kept in memory. Past it the oldest is forgotten.
   * @default {100000}
   */
  maxKeys?: number;
  /**
   * The clock for counting in memory.
   * @default {performance.now}
   */
  now?: () => number;
}

/** A {@linkcode rateLimit} is used up. A server answers 429 with Retry-After. */
export class RateLimitError extends RefusalError {
  /** The class's name. */
  override name = "RateLimitError";

  /** `retryAfter` is the time until the window ends. */
  constructor(limit: number, window: number, retryAfter: number) {
    super(429, `Cannot take more than ${limit} requests in ${window} ms (rateLimit)`, retryAfter);
  }
}

// Keys often come from headers. Longer ones are hashed, so that each has a bounded size.
const MAX_KEY_LENGTH = 64;

/**
 * Admits `limit` requests for each key in each `window`. Inside an app it counts per Worker, so it
 * belongs on the listener, unless it has a shared `store`.
 *
 * @example
 * ```ts
 * import { pipeline, rateLimit } from "@bulkhead/http";
 *
 * const app = pipeline().use(rateLimit({ limit: 100, window: 1000 })).to(() => new Response("hi"));
 * ```
 */
export function rateLimit<In = Request, Out = Response>(
  options: RateLimitOptions<In>,
): Layer<In, Out> {
  checkObject("rateLimit", options, "{ limit: 100, window: 1000 }");
  checkKeys("rateLimit", options, ["limit", "window", "key", "store", "maxKeys", "now"]);
  const limit = checkCount("limit", options.limit);
  const window = Math.ceil(checkTime("window", options.window));
  if (window === Infinity) throw badOption("window", window, "a finite time");
  const keyOf = checkFunction("key", options.key ?? ((_, { remoteAddr }) => networkOf(remoteAddr)));
  const store = options.store ? checkMethods("store", options.store, ["take"]) : memoryStore(
    checkCount("maxKeys", options.maxKeys ?? DEFAULT_MAX_KEYS),
    checkFunction("now", options.now ?? (() => performance.now())),
  );
  if (!options.store) {
    warnInWorker("rateLimit", "Put it on the listener, or give it a shared store");
  }

  return async function rateLimit(input, next, context) {
    if (limit === Infinity) return next();
    const given = keyOf(input, context);
    const key = typeof given === "string" ? given : String(await given);
    const wait = await store.take(
      key.length > MAX_KEY_LENGTH ? await hash(key) : key,
      limit,
      window,
    );
    if (wait > 0) throw new RateLimitError(limit, window, wait);
    return next();
  };
}

async function hash(key: string): Promise<string> {
  const digest = await crypto.subtle.digest("SHA-256", toBytes(key) as BufferSource);
  return btoa(String.fromCharCode(...new Uint8Array(digest)));
}
