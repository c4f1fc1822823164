import { HttpError } from "../messages/http_error.ts";
import { checkMethods } from "../util/checks.ts";
import { badOption } from "../util/options.ts";

/** The part of a client from the `redis` package that is used here. It stays the caller's. */
export interface RedisClient {
  /** Whether it is connected. */
  readonly isReady: boolean;
  /** Sends one command. */
  sendCommand(args: string[]): Promise<unknown>;
  /** Never called on this client. It shows that the package is of version 5 or later. */
  destroy(): void;
  /** A new, unconnected client with the same options. */
  duplicate(): {
    readonly isOpen: boolean;
    on(event: "error", listener: (error: unknown) => void): unknown;
    connect(): Promise<unknown>;
    subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
    destroy(): void;
  };
}

export function redisUnavailable(cause: unknown): HttpError {
  return new HttpError(503, undefined, { cause, headers: { "retry-after": "1" } });
}

/** Rejects if `work` takes longer than `ms`. The work itself cannot be called back. */
export function awaitReply<T>(work: Promise<T>, ms: number, onLate?: () => void): Promise<T> {
  if (ms === Infinity) return work;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      onLate?.();
      reject(new Error(`Cannot reach Redis: no answer within ${ms} ms (timeout)`));
    }, ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/**
 * Sends commands only while Redis is answering. The client would queue them while it reconnects or
 * while the server hangs, without a bound, and run them when they no longer mean anything.
 */
export function commander(
  client: RedisClient,
  timeout: number,
): (args: string[]) => Promise<unknown> {
  checkMethods("client", client, ["sendCommand"]);
  // Another package's client would never look ready, and a cluster's or a sentinel's `sendCommand`
  // takes other arguments. The store would count locally for ever.
  if (typeof client.isReady !== "boolean" || "masters" in client || "getMasterNode" in client) {
    // By its class alone, since its options hold the password.
    const wanted = "a client from createClient() of the redis package";
    throw badOption("client", client.constructor?.name, wanted);
  }
  let overdue = 0;
  return (args) => {
    if (!client.isReady || overdue > 0) {
      const why = overdue > 0 ? "an earlier command is unanswered" : "the client is not connected";
      return Promise.reject(new Error(`Cannot reach Redis: ${why}`));
    }
    const reply = client.sendCommand(args);
    return awaitReply(reply, timeout, () => {
      overdue++;
      reply.catch(() => {}).then(() => overdue--);
    });
  };
}
