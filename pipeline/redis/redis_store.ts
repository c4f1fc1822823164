import {
  DEFAULT_MAX_KEYS,
  memoryStore,
  type RateLimitStore,
} from "../layers/resilience/rate_limit_store.ts";
import { report } from "../standalone.ts";
import { badOption, checkChoice, checkKeys, checkTime } from "../util/options.ts";
import { commander, redisUnavailable } from "./connection.ts";
import { driverOf, type IoredisClient, type RedisClient } from "./drivers.ts";

/** Options for {@linkcode redisStore}. */
export interface RedisStoreOptions {
  /**
   * The start of each key. Limiters with the same prefix, limit and window count together.
   * @default {"bulkhead:rate:"}
   */
  prefix?: string;
  /**
   * The milliseconds that a request waits for Redis before it counts as down.
   * @default {250}
   */
  timeout?: number;
  /**
   * While Redis is down: count in this thread's memory, admit all, or refuse all with 503.
   * @default {"local"}
   */
  whenDown?: "local" | "allow" | "refuse";
}

// A script runs atomically and on Redis's clock, so replicas neither race nor need to agree on time.
const TAKE = `
local count = redis.call("INCR", KEYS[1])
local left = redis.call("PTTL", KEYS[1])
if left < 0 then
  left = tonumber(ARGV[2])
  redis.call("PEXPIRE", KEYS[1], ARGV[2])
end
if count <= tonumber(ARGV[1]) then return 0 end
return math.max(left, 1)`;

/**
 * A store for `rateLimit` that Workers and replicas share.
 *
 * @example
 * ```ts
 * import { rateLimit, redisStore } from "@bulkhead/http";
 * import { createClient } from "redis";
 *
 * const redis = await createClient().on("error", console.error).connect();
 * const limit = rateLimit({ limit: 100, window: 1000, store: redisStore(redis) });
 * ```
 */
export function redisStore(
  client: RedisClient | IoredisClient,
  options: RedisStoreOptions = {},
): RateLimitStore {
  checkKeys("redisStore", options, ["prefix", "timeout", "whenDown"]);
  const { prefix = "bulkhead:rate:", whenDown = "local" } = options;
  if (typeof prefix !== "string") throw badOption("prefix", prefix, "a string");
  checkChoice("whenDown", whenDown, ["local", "allow", "refuse"]);
  const send = commander(driverOf(client), checkTime("timeout", options.timeout ?? 250));
  const local = memoryStore(DEFAULT_MAX_KEYS, () => performance.now());
  let down = false;

  return {
    async take(key, limit, window) {
      const name = `${prefix}${limit}/${window}:${key}`;
      try {
        const wait = Number(await send(["EVAL", TAKE, "1", name, String(limit), String(window)]));
        down = false;
        return wait;
      } catch (error) {
        if (!down) report(`rateLimit has lost its Redis store (whenDown: "${whenDown}")`, error);
        down = true;
        if (whenDown === "refuse") throw redisUnavailable(error);
        return whenDown === "allow" ? 0 : local.take(name, limit, window);
      }
    },
  };
}
