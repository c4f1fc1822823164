/**
 * The servers that an app starts by itself. While its module loads, they are held: no port is bound.
 * Then one may be adopted, and gets the pool's requests. The others are opened after all.
 *
 * Apps connect to the address that they are given, with their users' cookies. So the adopted server
 * has the listener's address, and hears that it listens only once that is so.
 */
import type { Handler } from "../../../pipeline/types.ts";
import type { AppInfo } from "../../wire/boot.ts";
import { isExitExpected } from "../exit.ts";
import type { ListenerNews } from "./listener_news.ts";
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
  /** Tells the app that it listens, unless it has been told. */
  announce(): void;
  /** Tells the adopted server that it has had its last request. */
  close(): void;
}

/** A module that has not ended by then is waiting for something, such as to hear that it listens. */
const EVALUATION_MS = 50;

export class OwnServers {
  readonly #first = Promise.withResolvers<void>();
  readonly #parked = Promise.withResolvers<void>();
  readonly #mayExport: boolean;
  /** Each server that was started during the load, and whether it is held. */
  readonly #started = new Map<OwnServer, boolean>();
  #settled = false;
  #adopted: OwnServer | undefined;
  /** Those that are to be announced when the listener opens. */
  readonly #waiting = new Set<OwnServer>();
  readonly #listener: ListenerNews;
  #isDue = false;

  constructor(mayExport: boolean, listener: ListenerNews) {
    this.#listener = listener;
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

  /** The server that Bulkhead serves, or during the load the one that it is likely to. */
  get #main(): OwnServer | undefined {
    return this.#settled ? this.#adopted : this.all[0];
  }

  /** Whether the module may yet turn out to export its app, and to keep its servers for itself. */
  get isUndecided(): boolean {
    return this.#mayExport && !this.#settled;
  }

  addressOf(server: OwnServer, asked: Deno.Addr): Deno.Addr {
    return server === this.#main ? this.#listener.address(asked) : asked;
  }

  /** Announces a held server as soon as that would be true. */
  announceWhenOpen(server: OwnServer): void {
    if (server !== this.#main) return server.announce();
    this.#waiting.add(server);
    if (!this.isUndecided) this.#announceIfOpen();
    else setTimeout(() => this.#announceIfOpen(), EVALUATION_MS);
  }

  #announceIfOpen(): void {
    if (this.#listener.isOpen || this.#isDue) this.announceWaiting();
  }

  /** Ends the wait, for later servers too. Returns whether any was waiting. */
  announceWaiting(): boolean {
    this.#isDue = true;
    const waiting = [...this.#waiting];
    this.#waiting.clear();
    for (const server of waiting) server.announce();
    return waiting.length > 0;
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
    const { hostname, port = 8000 } = this.#main?.options ?? {};
    if (hostname !== "localhost") return false;
    const told = this.#listener.address({ transport: "tcp", hostname, port }) as Deno.NetAddr;
    return (options.port === port || options.port === told.port) &&
      (options.hostname === "::1" || options.hostname === "127.0.0.1");
  }

  /** Ends the load: every held server but `adopted` binds its port. */
  settle(adopted: OwnServer | undefined): void {
    this.#settled = true;
    this.#adopted = adopted;
    for (const [server, held] of this.#started) {
      if (!held || server === adopted) continue;
      if (this.#waiting.delete(server)) server.announce();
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
    this.#announceIfOpen();
  }
}
