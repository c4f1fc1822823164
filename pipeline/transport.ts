import type { ContextInit } from "./context.ts";
import { Flow } from "./flow.ts";
import { isHttpError } from "./messages/http_error.ts";
import { isServeInfo } from "./standalone.ts";
import { call, closeTargets, GIVEN } from "./target.ts";
import type { Handler, Target, Transport } from "./types.ts";

const inner = new WeakMap<object, unknown>();

/**
 * For a server, whose flows need nothing of a Transport's `handle` but the handler inside it. That one
 * may answer without a promise, as for a hit in a cache.
 */
export function innerHandler<In, Out>(target: Target<In, Out>): Handler<In, Out> | undefined {
  // Only a frozen target is sure to keep its `handle`.
  if (!Object.isFrozen(target) || !("handle" in Object(target))) return undefined;
  return inner.get((target as Transport<In, Out>).handle) as Handler<In, Out> | undefined;
}

/**
 * Makes a Transport of a handler. It runs the flows that no server or other Transport has started.
 * Closing waits for their `waitUntil` promises, calls `release`, and closes what it was `given`.
 */
export function toTransport<In, Out>(
  handler: Handler<In, Out>,
  given: readonly Target<In, Out>[],
  release?: () => Promise<unknown> | undefined,
): Transport<In, Out> {
  const background = new Set<Promise<unknown>>();
  let closing: Promise<void> | undefined;

  function handle(input: In, init?: ContextInit): Promise<Out> {
    const flow = Flow.from(input, init);
    if (flow === init && !flow.startsAt(background)) return call(handler, input, flow);
    const result = flow.run(handler, input, background);
    if (!init || !isServeInfo(init)) return result;
    // Under a bare `Deno.serve` this is the server's edge. Other errors are for its `onError`.
    return result.catch((error) => {
      if (!isHttpError(error)) throw error;
      return flow.stamp(error.toResponse()) as Out;
    });
  }

  function close(): Promise<void> {
    return closing ??= (async () => {
      while (background.size > 0) await Promise.all(background);
      await release?.();
      await closeTargets(given);
    })();
  }

  inner.set(handle, handler);
  const transport = { handle, close, [Symbol.asyncDispose]: close, [GIVEN]: given };
  return transport;
}
