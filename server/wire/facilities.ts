/** What a handler can ask of the server that runs it. */
import type { Context } from "../../pipeline/context.ts";
import { type Key, sharedKey } from "../../pipeline/key.ts";
import { checkTime } from "../../pipeline/options.ts";

/** What a listener can carry, as bits. */
export const Feature = { Trailers: 1, EarlyHints: 2, WebSocket: 4 } as const;

/** Provided by whoever serves a request, on either thread. */
export interface Host {
  readonly features: number;
  readonly draining: AbortSignal;
  earlyHints(headers: Headers): void;
  /** Only in a Worker. */
  clientGone?(wait: number): boolean;
}

export const HOST: Key<Host> = /* @__PURE__ */ sharedKey("host");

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

/** A function on the listener's thread that Workers can call. `signal` aborts if the caller's does. */
export type Binding = (input: never, call: { signal: AbortSignal }) => unknown;

/** The bindings `T` as a Worker calls them. */
export type Bindings<T> = {
  readonly [Name in keyof T]: T[Name] extends () => infer Out ? () => Promise<Awaited<Out>>
    : T[Name] extends (input: infer In, call: never) => infer Out
      ? (input: In) => Promise<Awaited<Out>>
    : never;
};

export type Caller = (name: string, input: unknown, signal?: AbortSignal) => Promise<unknown>;

/** Where a Worker leaves its Caller, for whichever copy of this package the app has. */
export const CALLER: unique symbol = Symbol.for("bulkhead.caller");

/**
 * The pool's `bindings`, from inside a Worker. Inputs and results are structured clones. Calls are
 * cancelled by `scope.signal`: pass the context.
 *
 * @example
 * ```ts
 * import { bindings, type Context } from "@bulkhead/http";
 *
 * type Shared = { count(step: number): number };
 *
 * export default async (_request: Request, context: Context) =>
 *   Response.json(await bindings<Shared>(context).count(1));
 * ```
 */
export function bindings<T = Record<string, (input: unknown) => unknown>>(
  scope?: { readonly signal: AbortSignal },
): Bindings<T> {
  const call = (globalThis as { [CALLER]?: Caller })[CALLER];
  if (!call) throw new TypeError("Cannot call bindings outside a Worker: call the function itself");
  return new Proxy({} as Bindings<T>, {
    // Without a `then`, this object can be returned from an async function.
    get: (_, name) =>
      typeof name === "symbol" || name === "then"
        ? undefined
        : (input: unknown) => call(name, input, scope?.signal),
  });
}
