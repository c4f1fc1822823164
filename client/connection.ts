/**
 * The contract between a ConnectionMachine and the open socket that it owns.
 *
 * | State    | Means                            | Entered by                                      |
 * | -------- | -------------------------------- | ----------------------------------------------- |
 * | open     | It starts what it `accepts`      | The machine's dial                              |
 * | draining | It only finishes what it has     | The connection, if the peer will take no more   |
 * | closed   | It has no socket and no exchange | The machine's `close`; a fault; the drain's end |
 *
 * Each protocol keeps this state itself, in http1/connection.ts and http2/connection.ts. The machine
 * sees it only through `hasRoom`, `accepts` and the call of `closed`. These always hold:
 * - Only the machine starts an exchange, and the connection is that exchange's holder from then on.
 * - An exchange leaves in one of three ways: it ends, it fails, or it goes back through `requeue`.
 * - A connection never dials, takes from the queue or moves the client's state. It calls `changed`,
 *   and the machine decides.
 */
import type { DeadlineTimer } from "../pipeline/util/deadline_timer.ts";
import type { Exchange } from "./exchange/exchange.ts";
import type { OriginRoute } from "./net/origin_route.ts";

/** An open socket that carries exchanges, by either protocol. */
export interface Connection {
  /** Whether its exchanges are independent of each other. */
  readonly multiplexed: boolean;
  /** The exchanges that it carries. */
  readonly exchanges: Iterable<Exchange>;
  /** How many there are. */
  readonly running: number;
  /** Whether it could start some exchange now. */
  readonly hasRoom: boolean;
  /** Whether a request body is going out, and keeps all other requests back. */
  readonly uploading: boolean;
  /** How long it may stay unused. */
  readonly keepAlive: number;
  /** Since when it has waited for nothing but its readers; Infinity if it waits for more. */
  readonly stalledAt: number;
  /** The exchanges that have been sent, but are stuck behind a paused one. */
  readonly blocked: Exchange[];
  accepts(exchange: Exchange): boolean;
  /** Sends a request that it accepts. Neither the host nor a receiver is called before it returns. */
  start(exchange: Exchange): void;
  /** Whether it keeps the process alive. */
  keepProcess(on: boolean): void;
  /** Closes at once, and fails its exchanges with `reason`. */
  close(reason?: unknown): void;
}

/** What a connection needs of the machine that owns it. */
export interface ConnectionHost {
  readonly route: OriginRoute;
  readonly deadlineTimer: DeadlineTimer;
  /** One of the connection's properties may have changed. */
  changed(): void;
  /** These are safe to send again, ahead of the queue. `changed` or `closed` follows. */
  requeue(exchanges: Exchange[]): void;
  /** Called once, and last. */
  closed(connection: Connection, reason: unknown): void;
}
