import { problem } from "../../pipeline/http_error.ts";
import { checkKeys, checkTime } from "../../pipeline/options.ts";
import { closeTarget, targetsOf, toHandler } from "../../pipeline/target.ts";
import type { Handler, Target } from "../../pipeline/types.ts";
import { unavailable } from "../wire/answer.ts";
import { describe, label, type Logger } from "../wire/log.ts";
import { interceptUpgrades } from "../wire/web_socket.ts";
import type { Accept, Arrival, Listener } from "./adapters/adapter.ts";
import { badTarget } from "./host.ts";
import { idOf, Ledger } from "./ledger.ts";
import type { Settings } from "./options.ts";
import { poolsOf, workers } from "./pool/workers.ts";
import { Timer } from "./timer.ts";
import { Upload } from "./upload.ts";
import { type Site, Visit } from "./visit.ts";

/** Options for {@linkcode Server.shutdown}. */
export interface ShutdownOptions {
  /**
   * The milliseconds that requests have to finish before they are aborted.
   * @default {30000}
   */
  timeout?: number;
}

/** How a server ended. */
export interface ShutdownResult {
  /** How many requests were cut short. */
  aborted: number;
}

/** A running server. Disposing of it is `shutdown()`. */
export interface Server extends AsyncDisposable {
  /** Where it listens. */
  readonly addr: Deno.Addr;
  /** The origin that reaches it from this machine, such as `http://127.0.0.1:8000`. */
  readonly url: string;
  /** It only moves forward. */
  readonly state: "running" | "draining" | "closed";
  /** Whether it should be sent requests: it is running, and each of its pools is ready. */
  readonly isReady: boolean;
  /** How many requests are under way, until their bodies end and their `waitUntil` is over. */
  readonly inFlight: number;
  /** Resolves when it has closed. */
  readonly finished: Promise<void>;
  /** Refuses new requests, lets those under way finish, aborts the rest, and closes the app. */
  shutdown(options?: ShutdownOptions): Promise<ShutdownResult>;
  /** Aborts every request and closes now, also during a drain. */
  destroy(): Promise<ShutdownResult>;
}

/** A listener does not say when a response has left it, so the last one gets this long. */
const FLUSH_MS = 50;

/** Loads the app, and then listens. If either fails, the app is closed. */
export async function startServer(
  app: Target | string | URL,
  settings: Settings,
  scheme: string,
  listen: (accept: Accept) => Listener | Promise<Listener>,
): Promise<Server> {
  const { config, logger } = settings;
  const isModule = typeof app === "string" || app instanceof URL;
  if (!isModule && settings.workers) {
    throw new TypeError("Invalid option workers: it needs the app as a module's URL or path");
  }
  const target = isModule ? workers(app, { config, logger, ...settings.workers }) : app;
  const site = new Reception(target, settings);
  try {
    await Promise.all(poolsOf(target).map((pool) => pool.started()));
    interceptUpgrades();
    const listener = await listen(site.accept);
    for (const pool of poolsOf(target)) pool.listening(listener.addr);
    return serverOf(site, listener, scheme);
  } catch (error) {
    await site.closeApp(Promise.resolve());
    throw error;
  }
}

/** Admits requests, and knows which are under way. */
class Reception implements Site {
  state: Server["state"] = "running";
  readonly visits = new Ledger<Visit>();
  readonly target: Target;
  readonly maxBody: number;
  readonly bodyTimeout: number;
  readonly config: Settings["config"];
  readonly logger: Logger;
  onEmpty: (() => void) | undefined;
  readonly #handler: Handler;
  readonly #maxInFlight: number;
  readonly #warned = new Set<string>();
  #count = 0;

  constructor(target: Target, settings: Settings) {
    this.target = target;
    this.#handler = toHandler(target, "serve the app");
    this.#maxInFlight = settings.maxInFlight;
    this.maxBody = settings.maxBody;
    this.bodyTimeout = settings.bodyTimeout;
    this.config = settings.config;
    this.logger = settings.logger;
  }

  readonly accept: Accept = (arrival) => {
    const refusal = this.#refusal(arrival);
    if (!refusal) return new Visit(idOf(this.#count++), arrival, this).run(this.#handler);
    if (arrival.body instanceof ReadableStream) {
      new Upload(arrival.body, undefined, this, { reading() {}, failed() {} }).close();
    }
    arrival.finish?.();
    return refusal;
  };

  #refusal(arrival: Arrival): Response | undefined {
    if (this.state !== "running") {
      return unavailable("The server is shutting down", { connection: "close" });
    }
    if (this.visits.size >= this.#maxInFlight) {
      return unavailable(`${this.#maxInFlight} requests are under way (maxInFlight)`);
    }
    const why = badTarget(arrival);
    return why === undefined ? undefined : problem(400, why);
  }

  enter(visit: Visit): void {
    this.visits.add(visit);
  }

  leave(visit: Visit): void {
    this.visits.delete(visit);
    if (this.visits.size === 0) this.onEmpty?.();
  }

  leftOut(what: string, arrival: Arrival): void {
    if (this.#warned.has(what)) return;
    this.#warned.add(what);
    this.logger.warn(`${label(arrival)}: this listener cannot carry ${what} (adapter)`);
  }

  /** Closes the app, and once `forced` has resolved destroys whatever in it can be. */
  async closeApp(forced: Promise<void>): Promise<void> {
    const report = (error: unknown) =>
      this.logger.error(`Cannot close the app: ${describe(error)}`);
    const parts = targetsOf(this.target) as { destroy?(): unknown }[];
    const closed = closeTarget(this.target).catch(report).then(() => true);
    if (await Promise.race([closed, forced])) return;
    await Promise.all(parts.map(async (part) => await part.destroy?.())).catch(report);
  }
}

function serverOf(site: Reception, listener: Listener, scheme: string): Server {
  const force = Promise.withResolvers<void>();
  const result = Promise.withResolvers<ShutdownResult>();
  const deadline = new Timer();
  let due = Infinity;

  async function close(): Promise<void> {
    site.state = "draining";
    const flush = new Timer();
    const flushed = new Promise<void>((resolve) =>
      site.onEmpty = () => flush.set(FLUSH_MS, resolve)
    );
    if (site.visits.size === 0) site.onEmpty!();
    for (const visit of site.visits.values()) visit.drain();
    await Promise.race([flushed, force.promise]);
    site.onEmpty = undefined;
    flush.clear();
    const aborted = site.visits.size;
    const closing = listener.close();
    const reason = new DOMException("The server has shut down", "AbortError");
    for (const visit of site.visits.values()) visit.abort(reason);
    await Promise.all([closing, site.closeApp(force.promise)]);
    deadline.clear();
    site.state = "closed";
    result.resolve({ aborted });
  }

  async function shutdown(options: ShutdownOptions = {}): Promise<ShutdownResult> {
    checkKeys("shutdown", options, ["timeout"]);
    const timeout = checkTime("timeout", options.timeout ?? 30_000, 0);
    // A second call can bring the deadline forward.
    if (site.state !== "closed" && performance.now() + timeout < due) {
      due = performance.now() + timeout;
      deadline.set(timeout, force.resolve);
    }
    if (site.state === "running") close();
    return await result.promise;
  }

  return {
    addr: listener.addr,
    url: urlOf(listener.addr, scheme),
    get state() {
      return site.state;
    },
    get isReady() {
      return site.state === "running" && poolsOf(site.target).every((pool) => pool.isReady);
    },
    get inFlight() {
      return site.state === "closed" ? 0 : site.visits.size;
    },
    finished: result.promise.then(() => {}),
    shutdown,
    destroy: () => (force.resolve(), shutdown()),
    [Symbol.asyncDispose]: () => shutdown().then(() => {}),
  };
}

function urlOf(addr: Deno.Addr, scheme: string): string {
  if (!("port" in addr && "hostname" in addr)) return `${scheme}://localhost`;
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[addr.hostname] ?? addr.hostname;
  return new URL(`${scheme}://${host.includes(":") ? `[${host}]` : host}:${addr.port}`).origin;
}
