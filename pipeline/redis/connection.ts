import { HttpError } from "../messages/http_error.ts";
import type { RedisDriver } from "./drivers.ts";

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
  driver: RedisDriver,
  timeout: number,
): (args: string[]) => Promise<unknown> {
  let overdue = 0;
  return (args) => {
    if (!driver.isUsable() || overdue > 0) {
      const why = overdue > 0 ? "an earlier command is unanswered" : "the client is not connected";
      return Promise.reject(new Error(`Cannot reach Redis: ${why}`));
    }
    const reply = driver.send(args);
    return awaitReply(reply, timeout, () => {
      overdue++;
      reply.catch(() => {}).then(() => overdue--);
    });
  };
}
