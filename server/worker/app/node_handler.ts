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

/** How many clients may have a connection kept. Each holds a parser. */
const MAX_IDLE = 1024;

export class NodeHandler {
  readonly #server: Server;
  readonly #event: string;
  /**
   * A connection is kept for the client's next request, which saves a third of a small one's time.
   * It never passes to another client: apps keep a socket, and read its address late.
   * An entry stays while its socket is in use: a Map that changes with each request is slow to collect.
   */
  readonly #idle = new Map<string, { socket: MemorySocket | undefined; until: number }>();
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
    const kept = this.#idle.get(client);
    let socket = kept?.socket;
    if (kept) kept.socket = undefined;
    if (!socket?.writable) {
      socket = new MemorySocket(hostname, port, isSecure);
      socket.connect(this.#server, this.#event);
    }
    this.#watchListeners();
    return new NodeExchange(request, context, socket, () => this.#keep(client, socket)).start();
  };

  #keep(client: string, socket: MemorySocket): void {
    const kept = this.#idle.get(client);
    // An HTTP/2 client has many requests at once.
    if (kept ? kept.socket : this.#idle.size >= MAX_IDLE) return void socket.destroy();
    const until = performance.now() + (this.#server.keepAliveTimeout || Infinity);
    if (kept) return void Object.assign(kept, { socket, until });
    this.#idle.set(client, { socket, until });
    // The timer would otherwise keep this request, and charge it with another socket's faults.
    runOutsideTasks(() => this.#deadlineTimer.wake(until));
  }

  /** Closes those that are overdue, and returns when the next is due. */
  #expire(now: number): number {
    let next = Infinity;
    for (const [client, { socket, until }] of this.#idle) {
      if (until > now) next = Math.min(next, until);
      else {
        this.#idle.delete(client);
        socket?.destroy();
      }
    }
    return next;
  }

  /** Some apps wait for their connections to close before they stop. */
  close(): void {
    for (const { socket } of this.#idle.values()) socket?.destroy();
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
