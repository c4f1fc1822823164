import { type Channel, checkName, createChannel } from "../channels/channel.ts";
import { report } from "../standalone.ts";
import { checkMethods } from "../util/checks.ts";
import { checkKeys, checkTime } from "../util/options.ts";
import { awaitReply, commander, type RedisClient, redisUnavailable } from "./connection.ts";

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
  client: RedisClient,
  name: string,
  options: RedisChannelOptions = {},
): Channel<T> {
  checkMethods("client", client, ["sendCommand", "duplicate", "destroy"]);
  checkName(name);
  checkKeys("redisChannel", options, ["timeout"]);
  const timeout = checkTime("timeout", options.timeout ?? 2000);
  const send = commander(client, timeout);
  let subscriber: ReturnType<RedisClient["duplicate"]> | undefined;
  const close = () => subscriber?.isOpen ? subscriber.destroy() : undefined;

  return createChannel<T>(name, {
    async send(envelope) {
      const text = JSON.stringify(envelope);
      await send(["PUBLISH", name, text]).catch((error) => Promise.reject(redisUnavailable(error)));
    },
    async listen(deliver) {
      // A connection that subscribes can do nothing else under RESP2.
      const own = subscriber = client.duplicate();
      // An error without a listener ends the process. The caller's own client reports an outage,
      // but not that this one has given up, as its reconnectStrategy or socketTimeout may make it.
      own.on("error", (error) => {
        if (!own.isOpen) report(`The subscription to ${name} has lost Redis for good`, error);
      });
      const subscribed = own.connect().then(() =>
        own.subscribe(name, (text) => deliver(parse(text)))
      );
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
