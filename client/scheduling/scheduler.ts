import type { Exchange } from "../exchange/exchange.ts";
import type { ClientState } from "../states.ts";
import type { ClientStats } from "../types.ts";

/**
 * Finds each exchange a connection. The four client classes differ in nothing but this.
 *
 * @internal
 */
export interface Scheduler {
  readonly stats: ClientStats;
  /** The origins that it has connections to, or would have. */
  readonly origins: string[];
  /** After `close`: whether every exchange has ended. */
  readonly finished: boolean;
  /** Takes an exchange, or fails it. It is not called after `close` or `destroy`. */
  submit(exchange: Exchange): void;
  /** Whether a request to this origin could start without waiting for another. */
  hasRoom(origin: string): boolean;
  /** Resolves once every exchange has ended and every socket is closed. */
  close(): Promise<void>;
  /** Fails every exchange and closes every socket, at once. */
  destroy(reason: unknown): void;
}

/**
 * What a scheduler tells the one above it.
 *
 * @internal
 */
export interface Observer {
  event(type: "connect" | "disconnect" | "connectionerror", origin: string, error?: unknown): void;
  /** There may be room that there was not before. */
  changed(origin: string): void;
  state?(state: ClientState, previous: ClientState): void;
}

export function sumStats(parts: Iterable<{ stats: ClientStats }>, queued = 0): ClientStats {
  const sum = { connected: 0, connecting: 0, free: 0, queued, running: 0 };
  for (const { stats } of parts) {
    for (const name of Object.keys(sum) as (keyof ClientStats)[]) sum[name] += stats[name];
  }
  return sum;
}
