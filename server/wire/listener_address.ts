/** Where the server in front of a pool listens, as its Workers are told. */
export interface ListenerAddress {
  /** What the operator has chosen. The app's own call fills in the rest. */
  planned?: { hostname?: string; port?: number; path?: string };
  /** Once it accepts connections. */
  actual?: Deno.Addr;
}

/** The key under which a server gives that to a pool that it makes, among the pool's options. */
export const LISTENER: unique symbol = Symbol.for("bulkhead.listener");
