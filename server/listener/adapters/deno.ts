import { findHeader, type HeaderList, headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { isBytes } from "../../../pipeline/util/realm.ts";
import { Timer } from "../../../pipeline/util/timer.ts";
import { serveProblem } from "../../runtime/version.ts";
import { describe, label, type Logger } from "../../wire/log.ts";
import { Feature } from "../../wire/request_host.ts";
import type { Upgrade } from "../../wire/socket.ts";
import { bridge, upgradeOnDeno } from "../socket_bridge.ts";
import {
  type Accept,
  type IncomingRequest,
  type Listener,
  type ListenOptions,
  setSocketMode,
  type Upgraded,
} from "./adapter.ts";
import { DenoUpload } from "./deno_upload.ts";
import { ServeRun } from "./serve_run.ts";

const RELISTEN_MS = 100;
const REPORT_GAP_MS = 10_000;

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
  const { cert, key, reusePort, tcpBacklog, logger } = options;
  const retry = new Timer();
  const runs = new Set<ServeRun>();
  let closed = false;
  let reportedAt = -Infinity;
  const problem = serveProblem();
  if (problem) logger.warn(problem);

  function listen(at: Pick<ListenOptions, "hostname" | "port" | "path">): Deno.Addr {
    const { hostname, port, path } = at;
    const tcp = { hostname, port, reusePort, tcpBacklog, ...(cert && { cert, key }) };
    const run = new ServeRun(() => runs.delete(run));
    const server = serve({
      ...(path === undefined ? tcp : { path }) as Deno.ServeTcpOptions,
      signal: run.signal,
      onListen() {},
      // All that comes here is a body that the server has failed on purpose.
      onError: () => new Response(null, { status: 500 }),
    }, (request, info) => accept(new DenoArrival(request, info, logger, run)));
    runs.add(run);
    run.finished = server.finished.catch((error) => {
      if (performance.now() - reportedAt > REPORT_GAP_MS) {
        reportedAt = performance.now();
        logger.error(`The listener failed, and starts again: ${describe(error)}`);
      }
      for (const each of runs) each.acceptFailed();
      // DENO_SERVE_ADDRESS moves only a process's first server, so this is not the address asked for.
      relisten({ path: undefined, ...server.addr });
    });
    try {
      setSocketMode(options);
    } catch (error) {
      run.close();
      throw error;
    }
    return server.addr;
  }

  function relisten(at: Parameters<typeof listen>[0]): void {
    if (closed) return;
    retry.set(RELISTEN_MS, () => {
      try {
        listen(at);
      } catch {
        relisten(at);
      }
    });
  }

  return {
    addr: listen(options),
    async close() {
      closed = true;
      retry.clear();
      await Promise.all([...runs].map((run) => (run.close(), run.finished)));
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
  readonly #run: ServeRun;
  readonly #upload: DenoUpload | undefined;

  constructor(request: Request, info: Deno.ServeHandlerInfo, logger: Logger, run: ServeRun) {
    this.#run = run;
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
    run.enter();
  }

  sent(): Promise<unknown> {
    return this.#info.completed.catch(() => {});
  }

  finish(): void {
    this.#upload?.finish();
    this.#run.leave(this.#info);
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
