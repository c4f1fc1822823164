/** Where a handler's public functions find the server that runs it, on either thread. */
import { type Key, sharedKey } from "../../pipeline/key.ts";

/** What a listener can carry, as bits. */
export const Feature = { Trailers: 1, EarlyHints: 2, WebSocket: 4 } as const;

/** Provided by whoever serves a request, on either thread. */
export interface RequestHost {
  readonly features: number;
  readonly draining: AbortSignal;
  earlyHints(headers: Headers): void;
  /** Only in a Worker. */
  clientGone?(wait: number): boolean;
}

export const HOST: Key<RequestHost> = /* @__PURE__ */ sharedKey("host");

export type Caller = (name: string, input: unknown, signal?: AbortSignal) => Promise<unknown>;

/** Where a Worker leaves its Caller, for whichever copy of this package the app has. */
export const CALLER: unique symbol = Symbol.for("bulkhead.caller");
