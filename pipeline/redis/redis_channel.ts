import { type Channel, checkName, createChannel } from "../channels/channel.ts";
import { report } from "../standalone.ts";
import { checkKeys, checkTime } from "../util/options.ts";
import { awaitReply, commander, redisUnavailable } from "./connection.ts";
import { driverOf, type IoredisClient, type RedisClient, type Subscriber } from "./drivers.ts";

/** Options for {@linkcode redisChannel}. */
export interface RedisChannelOptions {
  /**
   * The milliseconds that publishing, and the first subscription, wait for Redis.
   * @default {2000}
   */
  timeout?: number;
}

/**
 * A channel over Redis's Pub/Sub, which reaches every replica. Messages are JSON, and are delivered
 * at most once. While Redis is down, publishing rejects with a 503 HttpError and queues nothing;
 * subscriptions come back by themselves, without what they missed.
 *
 * @example
 * ```ts
 * import { redisChannel } from "@bulkhead/http";
 * import { createClient } from "redis";
 *
 * const redis = await createClient().on("error", console.error).connect();
 * await using news = redisChannel<string>(redis, "news");
 * await news.subscribe((headline) => console.log(headline));
 * await news.handle("Hello");
 * ```
 */
export function redisChannel<T>(
  client: RedisClient | IoredisClient,
  name: string,
  options: RedisChannelOptions = {},
): Channel<T> {
  checkName(name);
  checkKeys("redisChannel", options, ["timeout"]);
  const timeout = checkTime("timeout", options.timeout ?? 2000);
  const driver = driverOf(client, ["sendCommand", "duplicate", "destroy"]);
  const send = commander(driver, timeout);
  let subscriber: Subscriber | undefined;
  const close = () => subscriber?.close();

  return createChannel<T>(name, {
    async send(envelope) {
      const text = JSON.stringify(envelope);
      await send(["PUBLISH", name, text]).catch((error) => Promise.reject(redisUnavailable(error)));
    },
    async listen(deliver) {
      const { subscribed } = subscriber = driver.subscribe(name, {
        message: (text) => deliver(parse(text)),
        lost: (error) => report(`The subscription to ${name} has lost Redis for good`, error),
      });
      await awaitReply(subscribed, timeout).catch((error) => {
        close();
        throw redisUnavailable(error);
      });
    },
    close,
  });
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
