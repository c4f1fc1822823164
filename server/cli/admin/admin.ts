import { join } from "@std/path";
import { metrics } from "../../../pipeline/layers/observe/metrics.ts";
import { PROMETHEUS_TYPE } from "../../../pipeline/telemetry/prometheus.ts";
import type { Layer } from "../../../pipeline/types.ts";
import type { IncomingRequest, Listener } from "../../listener/adapters/adapter.ts";
import { listenOnNode } from "../../listener/adapters/node.ts";
import { refusalsFor } from "../../listener/admission.ts";
import type { Server } from "../../listener/server.ts";
import { checkServeOptions } from "../../options.ts";
import type { Logger } from "../../wire/log.ts";
import { program } from "../../runtime/program.ts";
import type { PluginHost } from "../config/types.ts";
import { cannotListen } from "../failure.ts";
import type { GenerationSwitch } from "../reload/generation_switch.ts";
import { exposition, MOST_STATUSES } from "./exposition.ts";
import { PAGE } from "./page.ts";
import { SCRIPT } from "./page_script.ts";
import { STYLE } from "./page_style.ts";
import { StatusCollector } from "./status_collector.ts";
import { Timeline } from "./timeline.ts";

/** What the admin reports on. */
export interface Subject {
  readonly queue: GenerationSwitch;
  readonly logger: Logger;
  server(): Server | undefined;
  stopping(): boolean;
}

const HEADERS = {
  "cache-control": "no-store",
  "x-content-type-options": "nosniff",
  "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; " +
    "connect-src 'self'; img-src data:; frame-ancestors 'none'",
};
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[?::1\]?)$/;

/** `--admin`: a listener of its own, which needs no Worker and outlasts the drain. */
export class Admin {
  readonly collector = new StatusCollector();
  readonly #requests = metrics({ prefix: "bulkhead" });
  readonly #timeline = new Timeline();
  readonly meters: Layer[] = [this.#requests, this.#timeline.layer];
  readonly #status: PluginHost["status"];
  #listener: Listener | undefined;

  constructor(status: PluginHost["status"]) {
    this.#status = status;
  }

  /**
   * Returns its URL. Given several ports, it takes the first that it can, if any. It does not use
   * `Deno.serve`, whose first call takes the app's public address if `DENO_SERVE_ADDRESS` is set.
   */
  async listen(
    at: { hostname: string; port: number } | number[],
    subject: Subject,
  ): Promise<string | undefined> {
    if (Array.isArray(at)) {
      for (const port of at) {
        try {
          return await this.listen({ hostname: "127.0.0.1", port }, subject);
        } catch { /* Nobody asked for this port. */ }
      }
      return undefined;
    }
    this.collector.follow(() => subject.queue.current);
    try {
      const { addr } = this.#listener = await listenOnNode(
        checkServeOptions({ ...at, logger: subject.logger }),
        (request) => this.#answer(request, subject, LOOPBACK.test(at.hostname)),
      );
      const host = at.hostname.includes(":") ? `[${at.hostname}]` : at.hostname;
      return `http://${host}:${(addr as Deno.NetAddr).port}`;
    } catch (error) {
      throw cannotListen(error, `${at.hostname}:${at.port}`, ["--admin", "--admin"]);
    }
  }

  #answer(request: IncomingRequest, subject: Subject, isPrivate: boolean): Response {
    const url = URL.parse(request.url);
    if (!url) return reply("The URL is not valid\n", 400);
    if (request.method !== "GET" && request.method !== "HEAD") {
      return new Response(null, { status: 405, headers: { ...HEADERS, allow: "GET, HEAD" } });
    }
    const state = stateOf(subject);
    switch (url.pathname) {
      case "/healthz":
        return reply("ok\n");
      case "/readyz":
        return reply(`${state}\n`, state === "ready" ? 200 : 503);
      case "/metrics": {
        const rest = exposition(this.collector, subject.queue.current, {
          ready: state === "ready",
          refused: refusalsFor(subject.queue),
          status: this.#status,
        });
        return reply(this.#requests.api.metrics.text() + rest, 200, PROMETHEUS_TYPE);
      }
      case "/":
        return reply(PAGE, 200, "text/html; charset=utf-8");
      case "/page.js":
        return reply(SCRIPT, 200, "text/javascript; charset=utf-8");
      case "/page.css":
        return reply(STYLE, 200, "text/css; charset=utf-8");
      case "/state":
        // It has request paths, and a web site can point its own name at loopback to read them.
        if (isPrivate && !LOOPBACK.test(url.hostname)) return reply("Ask for localhost\n", 403);
        return reply(
          JSON.stringify(this.#snapshot(subject, url.searchParams.get("open"))),
          200,
          "application/json",
        );
    }
    return reply("Try /, /healthz, /readyz or /metrics\n", 404);
  }

  #snapshot(subject: Subject, opened: string | null) {
    return {
      state: stateOf(subject),
      url: subject.server()?.url,
      inFlight: subject.server()?.inFlight ?? 0,
      refused: Object.values(refusalsFor(subject.queue)).reduce((sum, count) => sum + count),
      folder: join(program().folder, "/"),
      uptime: performance.now(),
      memory: Deno.memoryUsage().rss,
      reloadFailure: this.collector.reloadFailure,
      status: [...this.#status].slice(0, MOST_STATUSES).map((entry) => entry.map(String)),
      timeline: this.#timeline.points(),
      ...this.collector.view(subject.queue.current, opened),
    };
  }

  async close(): Promise<void> {
    await this.#listener?.close();
  }
}

function stateOf({ server, stopping }: Subject): string {
  if (stopping()) return "draining";
  return server()?.isReady ? "ready" : server() ? "impaired" : "starting";
}

function reply(body: string, status = 200, type = "text/plain; charset=utf-8"): Response {
  return new Response(body, { status, headers: { ...HEADERS, "content-type": type } });
}
