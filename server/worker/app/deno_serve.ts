/** `Deno.serve` in a Worker. */
import { ownApi } from "../../../pipeline/deno/own_api.ts";
import { call, toHandler } from "../../../pipeline/target.ts";
import type { Handler } from "../../../pipeline/types.ts";
import { checkResponse } from "../../wire/answer.ts";
import type { ListenOptions, OwnServer, OwnServers } from "./own_servers.ts";

type Serve = (...args: unknown[]) => Deno.HttpServer;

interface Options extends ListenOptions, Deno.ServeOptions {
  handler?: Handler;
  reusePort?: boolean;
}

/** Oak takes no request until its `onListen` has been called, so every Worker must call it. */
const WAITS_FOR_LISTEN = /\/(@oak\/oak|@oakserver\/oak|x\/oak)[/@]/;

/** The size of the smallest body that Deno compresses. */
const COMPRESSED_FROM = 64;

export function interceptDenoServe(servers: OwnServers): void {
  const own = ownApi("serve");
  const original: Serve = (...args) => (own() as Serve)(...args);
  const serve: Serve = (...args) => {
    const [first, second] = args;
    const options = (typeof first === "function" ? undefined : first) as Options | undefined ?? {};
    const handler = [first, second, options.handler].find((arg) => typeof arg === "function");
    // Deno has the words for a bad call.
    if (!handler) return original(...args);
    const server = new DenoServer(options, handler as Handler, servers, () => original(...args));
    if (!servers.hold(server)) return server.bind();
    if (WAITS_FOR_LISTEN.test(new Error().stack ?? "")) {
      servers.announceWhenOpen(server);
      servers.park();
    }
    return server.standIn();
  };
  Object.defineProperty(Deno, "serve", { value: serve, writable: true });
}

class DenoServer implements OwnServer {
  readonly options: ListenOptions;
  readonly canShare: boolean;
  isAwaited = false;
  readonly #given: Options;
  readonly #handler: Handler;
  readonly #servers: OwnServers;
  readonly #serve: () => Deno.HttpServer;
  readonly #finished = Promise.withResolvers<void>();
  #isServing = false;
  #bound: Deno.HttpServer | undefined;
  readonly #asked: Deno.Addr;
  #told = false;

  constructor(given: Options, handler: Handler, servers: OwnServers, serve: () => Deno.HttpServer) {
    const { hostname, path, cert, key } = given;
    // Deno takes a port as text too, such as one from the environment.
    const port = given.port == null ? undefined : Number(given.port);
    if (port !== undefined && !(Number.isInteger(port) && port >= 0 && port <= 65535)) {
      throw new RangeError(`Cannot listen on port ${given.port}: wanted a number from 0 to 65535`);
    }
    if (!cert !== !key) throw new TypeError("Cannot serve HTTPS: wanted both cert and key");
    this.options = { port, hostname, path, cert, key };
    this.canShare = port === 0 || given.reusePort === true;
    this.#given = given;
    this.#handler = handler;
    this.#servers = servers;
    this.#serve = serve;
    this.#asked = path === undefined
      ? { transport: "tcp", hostname: hostname ?? "0.0.0.0", port: port ?? 8000 }
      : { transport: "unix", path };
  }

  bind(): Deno.HttpServer {
    this.#told = true;
    return this.#bound = this.#serve();
  }

  /** What the app gets in place of Deno's server. */
  standIn(): Deno.HttpServer {
    const shutdown = () => this.#shutdown();
    this.#given.signal?.addEventListener("abort", () => this.#bound || shutdown(), { once: true });
    const address = () => {
      if (this.#bound && !this.#isServing) return this.#bound.addr;
      return this.#servers.isUndecided ? this.#asked : this.#servers.addressOf(this, this.#asked);
    };
    const awaitEnd = () => this.#awaitEnd();
    return {
      get addr() {
        return address();
      },
      get finished() {
        return awaitEnd();
      },
      shutdown,
      [Symbol.asyncDispose]: shutdown,
      ref: () => this.#bound?.ref(),
      unref: () => this.#bound?.unref(),
    };
  }

  #awaitEnd(): Promise<void> {
    this.isAwaited = true;
    this.#servers.park();
    return this.#finished.promise;
  }

  async #shutdown(): Promise<void> {
    this.#servers.forget(this);
    if (this.#isServing) return;
    await this.#bound?.shutdown();
    this.close();
  }

  calls(handler: unknown): boolean {
    return handler === this.#handler;
  }

  open(failed: (error: unknown) => void): void {
    try {
      this.bind().finished.then(this.#finished.resolve, failed);
    } catch (error) {
      failed(error);
    }
  }

  async adopt(): Promise<Handler> {
    this.#isServing = true;
    this.#bound?.shutdown();
    const handler = this.#withOnError();
    if (!this.#given.automaticCompression) return handler;
    const { compress } = await import("../../../pipeline/layers/content/compress.ts");
    // Not in a pipe: each Worker reads all that it may import, and a pipe may import much.
    const layer = compress({ threshold: COMPRESSED_FROM });
    return (request, context) => layer(request, () => call(handler, request, context), context);
  }

  #withOnError(): Handler {
    const handler = toHandler(this.#handler, "serve");
    const { onError } = this.#given;
    if (!onError) return handler;
    return async (request, context) => {
      try {
        return checkResponse(await handler(request, context));
      } catch (error) {
        return await onError(error);
      }
    };
  }

  announce(): void {
    if (this.#told) return;
    this.#told = true;
    this.#given.onListen?.(this.#servers.addressOf(this, this.#asked));
  }

  close(): void {
    this.#isServing = false;
    this.#finished.resolve();
  }
}
