import { findHeader, type HeaderList, headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { isBytes } from "../../../pipeline/util/realm.ts";
import { Timer } from "../../../pipeline/util/timer.ts";
import { describe, label, type Logger } from "../../wire/log.ts";
import { Feature } from "../../wire/request_host.ts";
import type { Upgrade } from "../../wire/socket.ts";
import { bridge, upgradeOnDeno } from "../socket_bridge.ts";
import type { Accept, IncomingRequest, Listener, ListenOptions, Upgraded } from "./adapter.ts";
import { DenoUpload } from "./deno_upload.ts";

const RELISTEN_MS = 100;

type Serve = (
  options: Deno.ServeTcpOptions,
  handler: Deno.ServeHandler,
) => Pick<Deno.HttpServer<Deno.NetAddr>, "addr" | "finished">;

/** Listens with `Deno.serve`. Its own `shutdown()` is never used: it breaks requests under way. */
export function listenOnDeno(
  options: ListenOptions,
  accept: Accept,
  serve: Serve = Deno.serve,
): Listener {
  const { hostname, path, cert, key, reusePort, tcpBacklog, logger } = options;
  const retry = new Timer();
  let abort: AbortController;
  let finished: Promise<void>;
  let closed = false;

  function listen(port: number): Deno.Addr {
    const tcp = { hostname, port, reusePort, tcpBacklog, ...(cert && { cert, key }) };
    abort = new AbortController();
    const server = serve({
      ...(path === undefined ? tcp : { path }) as Deno.ServeTcpOptions,
      signal: abort.signal,
      onListen() {},
      // All that comes here is a body that the server has failed on purpose.
      onError: () => new Response(null, { status: 500 }),
    }, (request, info) => accept(new DenoArrival(request, info, logger)));
    // One failed accept, as when descriptors run out, ends a `Deno.serve`.
    finished = server.finished.catch((error) => {
      logger.error(`The listener failed, and starts again: ${describe(error)}`);
      abort.abort();
      relisten(server.addr.port);
    });
    return server.addr;
  }

  function relisten(port: number): void {
    if (closed) return;
    retry.set(RELISTEN_MS, () => {
      try {
        listen(port);
      } catch {
        relisten(port);
      }
    });
  }

  return {
    addr: listen(options.port),
    close() {
      closed = true;
      retry.clear();
      abort.abort();
      return finished;
    },
  };
}

/** It reads everything at once: Deno throws on what is first read after the response. */
class DenoArrival implements IncomingRequest {
  readonly method: string;
  url: string;
  readonly headers: HeaderList;
  readonly body: IncomingRequest["body"];
  readonly remoteAddr: Deno.Addr;
  readonly features = Feature.WebSocket;
  // It passes each chunk to native code, which holds the memory by itself.
  readonly copies = true;
  readonly #request: Request;
  readonly #info: Deno.ServeHandlerInfo;
  readonly #logger: Logger;
  readonly #upload: DenoUpload | undefined;

  constructor(request: Request, info: Deno.ServeHandlerInfo, logger: Logger) {
    this.#logger = logger;
    this.#request = request;
    this.#info = info;
    this.method = request.method;
    this.url = request.url;
    this.headers = headerList(request) as HeaderList;
    this.remoteAddr = info.remoteAddr;
    const whole = this.method === "GET" ? null : wholeBody(request);
    if (whole === null || isBytes(whole)) this.body = whole;
    else {
      const length = Number(findHeader(this.headers, "content-length") ?? Infinity);
      this.#upload = DenoUpload.of(request.body!, length);
      this.body = this.#upload?.stream ?? request.body;
    }
  }

  sent(): Promise<unknown> {
    return this.#info.completed.catch(() => {});
  }

  finish(): void {
    this.#upload?.finish();
  }

  watch(gone: () => void): void {
    muteLegacyAbort();
    if (this.#upload) this.#upload.gone = gone;
    const { signal } = this.#request;
    if (signal.aborted) gone();
    else signal.addEventListener("abort", gone);
  }

  upgrade(upgrade: Upgrade, headers: Headers, closed: () => void): Upgraded {
    const { socket, response } = upgradeOnDeno(this.#request, upgrade.options, headers);
    const warn = (text: string) => this.#logger.warn(`${label(this)} ${text}`);
    return { response, client: bridge(socket, upgrade, closed, warn) };
  }
}

let muted = false;

/**
 * Deno warns, once, that a request's signal also aborts after a success. Handlers never see that
 * signal, so the warning would only mislead. The filter removes itself when it has caught it.
 */
function muteLegacyAbort(): void {
  if (muted) return;
  muted = true;
  const { warn } = console;
  const filter = (...parts: unknown[]) => {
    const isIt = typeof parts[0] === "string" &&
      parts[0].startsWith("Deno.serve: request.signal aborts");
    if (!isIt) warn.apply(console, parts);
    else if (console.warn === filter) console.warn = warn;
  };
  console.warn = filter;
}
