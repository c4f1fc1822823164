/** `listen` on a `node:http` or `node:https` server in a Worker. */
import { subscribe } from "node:diagnostics_channel";
import type { Server } from "node:http";
import type { Handler } from "../../../pipeline/types.ts";
import { isBytes } from "../../../pipeline/util/realm.ts";
import { setOwnTimeout } from "../own_timeout.ts";
import type { NodeHandler } from "./node_handler.ts";
import type { ListenOptions, OwnServer, OwnServers } from "./own_servers.ts";
import { warn } from "./warn.ts";

/** `_listen2` binds the port and sets `_handle`. Node keeps both for the packages that wrap them. */
type Listening = Server & {
  _listen2(...args: unknown[]): void;
  _handle: { close(): void } | null;
  _emitCloseIfDrained(): void;
  _pipeName?: string;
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
  #asked: Deno.Addr;
  #told = false;

  constructor(server: Listening, given: ListenCall["options"], servers: OwnServers) {
    const { port, host, path } = given;
    this.#server = server;
    this.#servers = servers;
    this.#secure = server.listenerCount("secureConnection") > 0;
    this.options = path ? { path } : { port: Number(port ?? 0), hostname: host || undefined };
    this.canShare = this.options.port === 0 || given.reusePort === true;
    this.#asked = path
      ? { transport: "unix", path }
      : { transport: "tcp", hostname: host ?? "::", port: Number(port ?? 0) };
  }

  keepFromBinding(): void {
    this.#server._listen2 = (...args) => {
      Reflect.deleteProperty(this.#server, "_listen2");
      this.#bindArguments = args;
      if ("hostname" in this.#asked) this.#asked.hostname = args[0] as string | null ?? "::";
      this.#standIn();
      // In every Worker, as under node:cluster: apps go on starting up from this event.
      process.nextTick(() => this.#servers.announceWhenOpen(this));
    };
  }

  /** `address()` asks the handle, or gives `_pipeName` if that has no `getsockname`. */
  #standIn(): void {
    const address = () => this.#servers.addressOf(this, this.#asked);
    const getsockname = (out: object) => {
      const { hostname, port } = address() as Deno.NetAddr;
      const family = hostname.includes(":") ? "IPv6" : "IPv4";
      Object.assign(out, { address: hostname, family, port });
    };
    const server = this.#server;
    const handle = {
      close: () => this.#servers.forget(this),
      ref() {},
      unref() {},
      get getsockname() {
        const now = address();
        if (!("path" in now)) return getsockname;
        server._pipeName = now.path;
        return undefined;
      },
    };
    server._handle = handle;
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
      this.#standIn();
    }
    // Deno's own timer leaves the async context, by which a cleanup's work is followed.
    server._emitCloseIfDrained = () => setOwnTimeout(() => server.emit("close"), 0);
    const { NodeHandler } = await import("./node_handler.ts");
    this.#handler = new NodeHandler(server, this.#secure ? "secureConnection" : "connection");
    return this.#handler.handle;
  }

  announce(): void {
    if (this.#told || !this.#bindArguments || !this.#server.listening) return;
    this.#told = true;
    this.#server.emit("listening");
  }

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
