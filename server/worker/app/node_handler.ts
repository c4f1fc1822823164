/**
 * Answers requests with a `node:http` server, over HTTP/1.1 connections in memory. So the app gets
 * Node's own request and response objects, with all of their events and options.
 */
import type { Server } from "node:http";
import type { Handler } from "../../../pipeline/types.ts";
import { DeadlineTimer } from "../../../pipeline/util/deadline_timer.ts";
import { isPromise } from "../../../pipeline/util/realm.ts";
import { runOutsideTasks } from "../current_task.ts";
import { MemorySocket } from "./memory_socket.ts";
import { NodeExchange } from "./node_exchange.ts";

type Listener = ((...args: unknown[]) => unknown) & { listener?: unknown };

/** Beyond this many, the connection that has been idle longest is closed. Each holds a parser. */
const MAX_IDLE = 1024;

export class NodeHandler {
  readonly #server: Server;
  readonly #event: string;
  /**
   * A connection is kept for the client's next request, which saves a third of a small one's time.
   * It never passes to another client: apps keep a socket, and read its address late.
   */
  readonly #idle = new Map<string, { socket: MemorySocket; until: number }>();
  /** A Worker is not told when a client leaves, so `keepAliveTimeout` closes them, as in Node. */
  readonly #deadlineTimer = new DeadlineTimer((now) => this.#expire(now));

  constructor(server: Server, event: "connection" | "secureConnection") {
    this.#server = server;
    this.#event = event;
  }

  readonly handle: Handler = (request, context) => {
    const { hostname, port } = context.remoteAddr as Partial<Deno.NetAddr>;
    const isSecure = request.url.startsWith("https:");
    const client = `${port} ${hostname} ${isSecure}`;
    let socket = this.#idle.get(client)?.socket;
    this.#idle.delete(client);
    if (!socket?.writable) {
      socket = new MemorySocket(hostname, port, isSecure);
      socket.connect(this.#server, this.#event);
    }
    this.#watchListeners();
    return new NodeExchange(request, context, socket, () => this.#keep(client, socket)).start();
  };

  #keep(client: string, socket: MemorySocket): void {
    const idle = this.#idle;
    // An HTTP/2 client has many requests at once.
    if (idle.has(client)) return void socket.destroy();
    const until = performance.now() + (this.#server.keepAliveTimeout || Infinity);
    idle.set(client, { socket, until });
    // The timer would otherwise keep this request, and charge it with another socket's faults.
    runOutsideTasks(() => this.#deadlineTimer.wake(until));
    if (idle.size > MAX_IDLE) this.#expire(0);
  }

  /** Closes those that are overdue or too many, and returns when the next is due. */
  #expire(now: number): number {
    for (const [client, { socket, until }] of this.#idle) {
      if (until > now && this.#idle.size <= MAX_IDLE) return until;
      this.#idle.delete(client);
      socket.destroy();
    }
    return Infinity;
  }

  /** Some apps wait for their connections to close before they stop. */
  close(): void {
    for (const { socket } of this.#idle.values()) socket.destroy();
    this.#idle.clear();
  }

  /** `emit` drops what a listener returns, but a promise there says when the handler has ended. */
  #watchListeners(): void {
    const events: { request?: Listener | Listener[] } = Reflect.get(this.#server, "_events");
    const { request } = events;
    if (typeof request === "function") events.request = this.#watch(request);
    else request?.forEach((listener, at) => request[at] = this.#watch(listener));
  }

  #watch(listener: Listener): Listener {
    if (listener.listener) return listener;
    const watched: Listener = function (this: unknown, ...args) {
      const { socket } = Object(args[0]);
      const exchange = socket instanceof MemorySocket ? socket.exchange : undefined;
      const result = listener.apply(this, args);
      if (isPromise(result)) exchange?.handlerReturned(result);
      return result;
    };
    // As with the wrapper that `once` makes, `off` and `listeners` then see the app's own function.
    watched.listener = listener;
    return watched;
  }
}
