import { discard } from "./messages/body.ts";
import {
  attemptOf,
  canReplay,
  IDEMPOTENT,
  statusOf,
  TRANSIENT,
  unsentTest,
} from "./messages/replay.ts";
import { toHandler } from "./target.ts";
import { toTransport } from "./transport.ts";
import type { Target, Transport } from "./types.ts";

/**
 * Tries targets in order, until one neither throws nor answers 429, 502, 503 or 504. A Request
 * moves on only if it is idempotent or was not sent, and its stream is unread.
 *
 * @example
 * ```ts
 * import { fallback, Pool } from "@bulkhead/http";
 *
 * const prices = fallback(new Pool("http://127.0.0.1:9001"), () => Response.json([]));
 * ```
 */
export function fallback<In = Request, Out = Response>(
  ...targets: Target<In, Out>[]
): Transport<In, Out> {
  const handlers = targets.map((target) => toHandler(target, "fall back"));
  const last = handlers.pop();
  if (!last) throw new TypeError("Cannot fall back: got no targets, wanted at least one");
  return toTransport<In, Out>(async (input, context) => {
    const idempotent = !(input instanceof Request) || IDEMPOTENT.includes(input.method);
    const mayGoOn = () => canReplay(input) && !context.signal.aborted;
    for (const handler of handlers) {
      const wasUnsent = unsentTest(context);
      try {
        const output = await handler(attemptOf(input), context);
        const transient = output instanceof Response && TRANSIENT.includes(output.status);
        if (!(transient && idempotent && mayGoOn())) return output;
        discard(output);
      } catch (error) {
        const status = statusOf(error);
        const transient = status === undefined || TRANSIENT.includes(status);
        if (!(transient && (idempotent || wasUnsent(error)) && mayGoOn())) throw error;
      }
    }
    return last(input, context);
  }, targets);
}
