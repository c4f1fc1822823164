import { OutgoingBody } from "../listener/outgoing_body.ts";
import { bridge, upgradeOnDeno } from "../listener/socket_bridge.ts";
import { label } from "../wire/log.ts";
import { Feature, type RequestHost } from "../wire/request_host.ts";
import type { Upgrade } from "../wire/socket.ts";
import type { Upgrader } from "../wire/web_socket.ts";
import type { WorkerPoolOptions } from "./options.ts";

/** The listener in front of a pool, as one request sees it. */
export interface Frontend extends RequestHost, Upgrader {
  /** These two are for a listener that does not do them itself. */
  guard?(response: Response): Response;
  switchProtocols?(response: Response): Response;
}

const warned = new WeakSet<WorkerPoolOptions>();

/** A listener that is not Bulkhead's, such as a bare `Deno.serve`, or none at all. */
export class ForeignFrontend implements Frontend {
  readonly features = Feature.WebSocket;
  upgrade: Upgrade | undefined;
  readonly #request: Request;
  readonly #options: WorkerPoolOptions;

  constructor(request: Request, options: WorkerPoolOptions) {
    this.#request = request;
    this.#options = options;
  }

  /** Only the pool's own closing is known. */
  get draining(): AbortSignal {
    return new AbortController().signal;
  }

  earlyHints(): void {
    if (warned.has(this.#options)) return;
    warned.add(this.#options);
    this.#options.logger.warn(`${label(this.#request)}: early hints are left out without serve()`);
  }

  /** A body that nobody reads must not hold its Worker for ever. */
  guard(response: Response): Response {
    const { timeout, logger } = this.#options;
    return new OutgoingBody(response, this.#request.method, timeout, {
      copies: false,
      ended() {},
      failed: (error, cause) => {
        if (cause === "stalled") logger.warn(`${label(this.#request)} was cut: ${error}`);
      },
    }).response;
  }

  switchProtocols(response: Response): Response {
    const upgrade = this.upgrade!;
    const upgraded = upgradeOnDeno(this.#request, upgrade.options, response.headers);
    const name = label(this.#request);
    bridge(
      upgraded.socket,
      upgrade,
      () => {},
      (text) => this.#options.logger.warn(`${name} ${text}`),
    );
    return upgraded.response;
  }
}
