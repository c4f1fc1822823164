import { checkKeys, checkTime } from "../../pipeline/util/options.ts";
import { flushConsole } from "../../pipeline/util/queued_console.ts";
import { Timer } from "../../pipeline/util/timer.ts";
import type { Listener } from "./adapters/adapter.ts";
import type { Admission } from "./admission.ts";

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

export function serverOf(
  admission: Admission,
  listener: Listener,
  scheme: string,
  isAppReady: () => boolean,
): Server {
  const force = Promise.withResolvers<void>();
  const result = Promise.withResolvers<ShutdownResult>();
  const deadline = new Timer();
  let due = Infinity;

  async function close(): Promise<void> {
    admission.state = "draining";
    const flush = new Timer();
    const flushed = new Promise<void>((resolve) =>
      admission.onEmpty = () => flush.set(FLUSH_MS, resolve)
    );
    if (admission.requests.size === 0) admission.onEmpty!();
    for (const request of admission.requests.values()) request.drain();
    await Promise.race([flushed, force.promise]);
    admission.onEmpty = undefined;
    flush.clear();
    const aborted = admission.requests.size;
    const closing = listener.close();
    const reason = new DOMException("The server has shut down", "AbortError");
    for (const request of admission.requests.values()) request.abort(reason);
    await Promise.all([closing, admission.closeApp(force.promise)]);
    deadline.clear();
    await flushConsole();
    admission.state = "closed";
    result.resolve({ aborted });
  }

  async function shutdown(options: ShutdownOptions = {}): Promise<ShutdownResult> {
    checkKeys("shutdown", options, ["timeout"]);
    const timeout = checkTime("timeout", options.timeout ?? 30_000, 0);
    // A second call can bring the deadline forward.
    if (admission.state !== "closed" && performance.now() + timeout < due) {
      due = performance.now() + timeout;
      deadline.set(timeout, force.resolve);
    }
    if (admission.state === "running") close();
    return await result.promise;
  }

  return {
    addr: listener.addr,
    url: urlOf(listener.addr, scheme),
    get state() {
      return admission.state;
    },
    get isReady() {
      return admission.state === "running" && isAppReady();
    },
    get inFlight() {
      return admission.state === "closed" ? 0 : admission.requests.size;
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
