/** `listen` on a `node:http` or `node:https` server in a Worker. */
import { subscribe } from "node:diagnostics_channel";
import type { Server } from "node:http";
import type { Handler } from "../../../pipeline/types.ts";
import { isBytes } from "../../../pipeline/util/realm.ts";
import type { NodeHandler } from "./node_handler.ts";
import type { ListenOptions, OwnServer, OwnServers } from "./own_servers.ts";
import { warn } from "./warn.ts";

/** `_listen2` binds the port and sets `_handle`. Node keeps both for the packages that wrap them. */
type Listening = Server & {
  _listen2(...args: unknown[]): void;
  _handle: { close(): void } | null;
  _emitCloseIfDrained(): void;
  cert?: unknown;
  key?: unknown;
  requestCert?: boolean;
};

interface ListenCall {
  server: Listening;
  options: { port?: number | string | null; host?: string; path?: string; reusePort?: boolean };
}

/** The channel tells of each `listen` before it binds, and saves loading `node:http` to patch it. */
export function interceptNodeListen(servers: OwnServers): void {
  subscribe("tracing:net.server.listen:asyncStart", (message) => {
    const { server, options } = message as ListenCall;
    // Plain TCP and HTTP/2 servers do not have this field.
    if (!("httpAllowHalfOpen" in server)) return;
    const own = new NodeServer(server, options, servers);
    if (servers.hold(own)) own.keepFromBinding();
  });
}

class NodeServer implements OwnServer {
  readonly options: ListenOptions;
  readonly canShare: boolean;
  readonly isAwaited = false;
  readonly #server: Listening;
  readonly #servers: OwnServers;
  readonly #secure: boolean;
  /** What `_listen2` was called with. With a host name, that comes only after a lookup. */
  #bindArguments: unknown[] | undefined;
  #handler: NodeHandler | undefined;
  #address: { address: string; port: number };

  constructor(server: Listening, given: ListenCall["options"], servers: OwnServers) {
    const { port, host, path } = given;
    this.#server = server;
    this.#servers = servers;
    this.#secure = server.listenerCount("secureConnection") > 0;
    this.options = path ? { path } : { port: Number(port ?? 0), hostname: host || undefined };
    this.canShare = this.options.port === 0 || given.reusePort === true;
    this.#address = { address: host ?? "::", port: Number(port ?? 0) };
  }

  keepFromBinding(): void {
    this.#server._listen2 = (...args) => {
      Reflect.deleteProperty(this.#server, "_listen2");
      this.#bindArguments = args;
      if (!this.options.path) this.#address.address = args[0] as string | null ?? "::";
      this.#server._handle = this.#standInHandle();
      // In every Worker, as under node:cluster: apps go on starting up from this event.
      process.nextTick(() => this.#server.listening && this.#server.emit("listening"));
    };
  }

  #standInHandle() {
    const getsockname = (out: object) => {
      const family = this.#address.address.includes(":") ? "IPv6" : "IPv4";
      Object.assign(out, this.#address, { family });
    };
    return {
      close: () => this.#servers.forget(this),
      ref() {},
      unref() {},
      getsockname: this.options.path ? undefined : getsockname,
    };
  }

  calls(handler: unknown): boolean {
    return this.#server.listeners("request").some((listener) => listener === handler);
  }

  open(failed: (error: unknown) => void): void {
    const server = this.#server;
    Reflect.deleteProperty(server, "_listen2");
    server.once("error", failed).once("listening", () => server.off("error", failed));
    if (!this.#bindArguments) return;
    server._handle = null;
    server._listen2(...this.#bindArguments);
  }

  async adopt(): Promise<Handler> {
    const server = this.#server;
    if (this.#secure) Object.assign(this.options, { cert: pem(server.cert), key: pem(server.key) });
    if (server.requestCert) {
      warn(
        "The app's node:https server has requestCert, but Bulkhead asks no client for a certificate",
      );
    }
    if (!server._handle) this.keepFromBinding();
    else if (!this.#bindArguments) {
      server._handle.close();
      server._handle = this.#standInHandle();
    }
    // Deno's own timer leaves the async context, by which a cleanup's work is followed.
    server._emitCloseIfDrained = () => setTimeout(() => server.emit("close"));
    const { NodeHandler } = await import("./node_handler.ts");
    this.#handler = new NodeHandler(server, this.#secure ? "secureConnection" : "connection");
    return this.#handler.handle;
  }

  onListen(address: Deno.Addr): void {
    if ("hostname" in address) this.#address = { address: address.hostname, port: address.port };
  }

  unblock(): void {}

  /** The app closes the server, if it cares to: a second `close` would be an error. */
  close(): void {
    this.#handler?.close();
  }
}

function pem(value: unknown): string {
  const text = isBytes(value) ? new TextDecoder().decode(value) : value;
  if (typeof text === "string") return text;
  throw new TypeError(
    "Cannot serve the app's node:https server: wanted one cert and one key, as PEM text",
  );
}
