/**
 * The servers that an app starts by itself. While its module loads, they are held: the app is told
 * that they listen, but no port is bound. Then one may be adopted, and gets the pool's requests.
 * The others are opened after all.
 */
import type { Handler } from "../../../pipeline/types.ts";
import type { AppInfo } from "../../wire/boot.ts";
import { isExitExpected } from "../exit.ts";
import { warn } from "./warn.ts";

export type ListenOptions = NonNullable<AppInfo["listen"]>;

/** One call of `Deno.serve`, or of `listen` on a `node:http` server. */
export interface OwnServer {
  readonly options: ListenOptions;
  /** Whether any number of Workers can bind its port. */
  readonly canShare: boolean;
  /** Whether the app has asked for the promise of its end. */
  readonly isAwaited: boolean;
  /** Whether this function is what it passes its requests to. */
  calls(handler: unknown): boolean;
  /** Binds the port of a server that was held. */
  open(failed: (error: unknown) => void): void;
  /** Gives up its port, if it has one, and returns what answers its requests. */
  adopt(): Handler | Promise<Handler>;
  /** Tells it where the pool's listener is. Only one Worker is told. */
  onListen(address: Deno.Addr): void;
  /** Ends a module's wait for that news, in a Worker that may never get it. */
  unblock(): void;
  /** Tells the adopted server that it has had its last request. */
  close(): void;
}

export class OwnServers {
  readonly #first = Promise.withResolvers<void>();
  readonly #parked = Promise.withResolvers<void>();
  readonly #mayExport: boolean;
  /** Each server that was started during the load, and whether it is held. */
  readonly #started = new Map<OwnServer, boolean>();
  #settled = false;
  #adopted: OwnServer | undefined;

  constructor(mayExport: boolean) {
    this.#mayExport = mayExport;
  }

  get all(): OwnServer[] {
    return [...this.#started.keys()];
  }

  /** Resolves when the app has started a server. */
  get first(): Promise<void> {
    return this.#first.promise;
  }

  /** Resolves when the module is known to wait for its server's end. */
  get parked(): Promise<void> {
    return this.#parked.promise;
  }

  park(): void {
    this.#parked.resolve();
  }

  /** Takes note of a server that is about to bind its port. If this returns true, it must not. */
  hold(server: OwnServer): boolean {
    if (this.#isTwin(server)) return true;
    if (this.#settled) return false;
    // Beside an export or another server, the app may want to use this one at once.
    const held = !server.canShare || (!this.#mayExport && this.#started.size === 0);
    this.#started.set(server, held);
    this.#first.resolve();
    return held;
  }

  /** For a server that the app has closed again. */
  forget(server: OwnServer): void {
    this.#started.delete(server);
    if (server === this.#adopted && !isExitExpected()) {
      warn("The app shut its server down, but Bulkhead has the port, and goes on serving");
    }
  }

  /** Fastify listens on each address of "localhost", with a server for each. */
  #isTwin({ options }: OwnServer): boolean {
    const main = (this.#adopted ?? this.all[0])?.options;
    return main?.hostname === "localhost" && options.port === main.port &&
      (options.hostname === "::1" || options.hostname === "127.0.0.1");
  }

  /** Ends the load: every held server but `adopted` binds its port. */
  settle(adopted: OwnServer | undefined): void {
    this.#settled = true;
    this.#adopted = adopted;
    for (const [server, held] of this.#started) {
      if (!held || server === adopted) continue;
      const { path, port = 8000 } = server.options;
      server.open((error) =>
        warn(
          `The app's own server on ${path ?? `port ${port}`} is not the one that Bulkhead ` +
            `serves, and a Worker cannot open it: ${(error as Error).message}. Each Worker ` +
            "tries, and it closes with the one that has it; start it in a plugin",
        )
      );
    }
    this.#started.clear();
  }
}
