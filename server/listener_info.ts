/** What a handler can ask of the server that runs it. */
import type { Context } from "../pipeline/context.ts";
import { checkTime } from "../pipeline/util/options.ts";
import { Feature, HOST } from "./wire/request_host.ts";

/** The listener that took a request, as its handler sees it. */
export interface ListenerInfo {
  /** What can reach this client. */
  readonly supports: { trailers: boolean; earlyHints: boolean; webSocket: boolean };
  /** Aborts when the server or this Worker's pool starts to drain: time to end a long stream. */
  readonly draining: AbortSignal;
  /** Sends a 103 ahead of the response. Where that is not supported, the server's log says so. */
  earlyHints(headers: HeadersInit): void;
}

/**
 * Asks about the listener behind a request. With Hono, the context is `c.env`.
 *
 * @example
 * ```ts
 * import { type Context, listenerOf } from "@bulkhead/http";
 *
 * export default (_request: Request, context: Context) => {
 *   const listener = listenerOf(context);
 *   if (listener.supports.earlyHints) listener.earlyHints({ link: "</a.css>; rel=preload" });
 *   return new Response("page");
 * };
 * ```
 */
export function listenerOf(context: Context): ListenerInfo {
  const host = context?.get?.(HOST);
  if (!host) {
    throw new TypeError("Cannot find a listener: the context is not from serve() or workers()");
  }
  return {
    supports: {
      trailers: (host.features & Feature.Trailers) !== 0,
      earlyHints: (host.features & Feature.EarlyHints) !== 0,
      webSocket: (host.features & Feature.WebSocket) !== 0,
    },
    get draining() {
      return host.draining;
    },
    earlyHints: (headers) => host.earlyHints(new Headers(headers)),
  };
}

/**
 * Whether the request was aborted, for code that does not yield and so cannot see its signal change.
 * With `wait`, it blocks the Worker until that happens, or for that many milliseconds.
 *
 * @example
 * ```ts
 * import { clientGone, type Context } from "@bulkhead/http";
 *
 * export default (_request: Request, context: Context) => {
 *   let sum = 0;
 *   for (let row = 0; row < 1e6 && !clientGone(context); row++) sum += Math.sqrt(row);
 *   return Response.json({ sum });
 * };
 * ```
 */
export function clientGone(context: Context, wait = 0): boolean {
  checkTime("wait", wait, 0);
  const host = context.get(HOST);
  if (host?.clientGone) return host.clientGone(wait);
  if (wait === 0) return context.signal.aborted;
  throw new TypeError("Cannot wait for the client outside a Worker: it would block the listener");
}
