import type { CacheStore } from "../layers/cache/stores/store.ts";
import { checkObject } from "../util/checks.ts";
import { badOption, checkCount, checkKeys, checkTime } from "../util/options.ts";
import { commander } from "./connection.ts";
import { driverOf, type IoredisClient, type RedisClient } from "./drivers.ts";

/** Options for {@linkcode redisCacheStore}. */
export interface RedisCacheStoreOptions {
  /**
   * The start of each key. Caches with the same prefix share their responses.
   * @default {"bulkhead:cache:"}
   */
  prefix?: string;
  /**
   * The most bytes that the responses under the prefix take in Redis. Those that were used least
   * recently make room.
   * @default {268435456}
   */
  maxSize?: number;
  /**
   * The milliseconds that a request waits for Redis before it counts as down. `cache` itself waits
   * 2,000 at most.
   * @default {500}
   */
  timeout?: number;
}

// Clients choose URLs, and `maxmemory` would evict the app's other keys as well. So the scripts keep
// a bound of their own. KEYS are the value's key, a sorted set of keys by last use, and a hash of
// their sizes and the total. A key that has expired counts until it is the oldest.
const COMMON = `
local function now()
  local time = redis.call("TIME")
  return time[1] .. string.format("%06d", time[2])
end
local function total()
  return tonumber(redis.call("HGET", KEYS[3], "total")) or 0
end
local function untrack(key)
  redis.call("ZREM", KEYS[2], key)
  local size = redis.call("HGET", KEYS[3], key)
  if not size then return end
  redis.call("HDEL", KEYS[3], key)
  redis.call("HINCRBY", KEYS[3], "total", -size)
end
local function forget(key)
  redis.call("DEL", key)
  untrack(key)
end`;
const GET = `${COMMON}
local value = redis.call("GET", KEYS[1])
if value then redis.pcall("ZADD", KEYS[2], "XX", now(), KEYS[1]) end
return value`;
const DELETE = `${COMMON}
forget(KEYS[1])`;
// ARGV are the value, its time to live, and the bound. 300 is about what Redis spends on a key.
// Redis holds a script to `maxmemory` only until its first write, so the value is written first. If
// that is refused, the oldest values go all the same, which makes room for the next.
const SET = `${COMMON}
local size, most = #ARGV[1] + 300, tonumber(ARGV[3])
if size > most then return forget(KEYS[1]) end
local written = redis.pcall("SET", KEYS[1], ARGV[1], "PX", ARGV[2])
if written.err then
  forget(KEYS[1])
  most = math.max(total(), size)
else
  untrack(KEYS[1])
end
while total() + size > most do
  local oldest = redis.call("ZRANGE", KEYS[2], 0, 0)[1]
  if oldest then forget(oldest) else redis.call("DEL", KEYS[3]) end
end
if written.err then return written end
redis.call("ZADD", KEYS[2], now(), KEYS[1])
redis.call("HSET", KEYS[3], KEYS[1], size)
redis.call("HINCRBY", KEYS[3], "total", size)`;

/**
 * A store for `cache` that replicas share. While Redis is down, every request is a miss.
 *
 * @example
 * ```ts
 * import { cache, redisCacheStore } from "@bulkhead/http";
 * import { createClient } from "redis";
 *
 * const redis = await createClient().on("error", console.error).connect();
 * const layer = cache({ store: redisCacheStore(redis) });
 * ```
 */
export function redisCacheStore(
  client: RedisClient | IoredisClient,
  options: RedisCacheStoreOptions = {},
): CacheStore {
  checkObject("redisCacheStore", options, '{ prefix: "shop:" }');
  checkKeys("redisCacheStore", options, ["prefix", "maxSize", "timeout"]);
  const { prefix = "bulkhead:cache:" } = options;
  if (typeof prefix !== "string") throw badOption("prefix", prefix, "a string");
  const maxSize = checkCount("maxSize", options.maxSize ?? 256 * 2 ** 20);
  const bound = String(Math.min(maxSize, Number.MAX_SAFE_INTEGER));
  const send = commander(driverOf(client), checkTime("timeout", options.timeout ?? 500));
  const run = (script: string, key: string, ...args: string[]) =>
    send(["EVAL", script, "3", prefix + key, `${prefix}used`, `${prefix}sizes`, ...args]);

  // Values go as base64, which every client carries unchanged whatever its type mapping.
  return {
    async get(key) {
      const text = await run(GET, key);
      return text ? Uint8Array.fromBase64(String(text)) : undefined;
    },
    set: (key, value, ttl) => run(SET, key, value.toBase64(), String(ttl), bound),
    delete: (key) => run(DELETE, key),
  };
}
