import { discard, follow } from "../../messages/body.ts";
import { copyRequest } from "../../messages/copy.ts";
import { HttpError } from "../../messages/http_error.ts";
import type { Layer } from "../../types.ts";
import { checkChoice, checkKeys, checkTime, MAX_DELAY } from "../../util/options.ts";

/** Options for {@linkcode timeout}. */
export interface TimeoutOptions {
  /**
   * What must have come in time. `"head"` suits event streams and long downloads.
   * @default {"end"}
   */
  until?: "head" | "end";
}

/** The work below a {@linkcode timeout} layer ran out of time. A server answers 504. */
export class TimeoutError extends HttpError {
  /** The class's name. */
  override name = "TimeoutError";

  /** `ms` is the time that was allowed. */
  constructor(ms: number) {
    super(504, `Cannot finish within ${ms} ms (timeout)`);
  }
}

/**
 * Aborts the work below after `ms`, or at the caller's deadline if that is earlier. The deadline
 * travels on into Workers and downstream services.
 *
 * @example
 * ```ts
 * import { pipeline, Pool, timeout } from "@bulkhead/http";
 *
 * const api = pipeline().use(timeout(5000)).to(new Pool("https://example.com"));
 * ```
 */
export function timeout<In = Request, Out = Response>(
  ms: number,
  options: TimeoutOptions = {},
): Layer<In, Out> {
  checkTime("ms", ms);
  checkKeys("timeout", options, ["until"]);
  const toEnd = checkChoice("until", options.until ?? "end", ["head", "end"]) === "end";

  return function timeout(input, next, context) {
    // In this order: the first read of a deadline looks at the clock too.
    const deadline = context.deadline ?? Infinity;
    const now = Date.now();
    const allowed = Math.min(ms, deadline - now);
    if (allowed === Infinity) return next();
    if (allowed <= 0) throw new TimeoutError(0);
    const controller = new AbortController();
    const { signal } = controller;
    // A deadline would have the next service cut the body, which "head" leaves free.
    const below = context.with({ signal, deadline: toEnd ? now + allowed : undefined });
    // A Hono app, or `fetch`, looks only at the request's own signal.
    if (input instanceof Request) {
      input = copyRequest(input, { signal: AbortSignal.any([signal, input.signal]) }) as In;
    }

    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        controller.abort(new TimeoutError(allowed));
        reject(signal.reason);
      }, Math.min(allowed, MAX_DELAY));
      const stop = () => clearTimeout(timer);
      next(input, below).then((output) => {
        if (signal.aborted) return discard(output, signal.reason);
        if (!toEnd) stop();
        resolve(toEnd ? follow(output, stop, signal) : output);
      }).catch((error) => {
        stop();
        reject(error);
      });
    });
  };
}
