import { findHeader, headerList, wholeBody } from "../../../pipeline/deno/peek.ts";
import { discard, knownLength, tapStream, toBytes } from "../../../pipeline/messages/body.ts";
import { copyResponse } from "../../../pipeline/messages/copy.ts";
import { trailerSource } from "../../../pipeline/messages/trailers.ts";
import { Code } from "../../../pipeline/web_socket/protocol.ts";
import { Feature } from "../../wire/request_host.ts";
import type { SocketEnd } from "../../wire/socket.ts";
import { StandInSocket } from "../../wire/web_socket.ts";
import { chosenProtocol } from "../socket_bridge.ts";
import type { Accept, IncomingRequest, Listener } from "./adapter.ts";

const FEATURES = Feature.Trailers | Feature.EarlyHints;
const CLIENT: Deno.NetAddr = { transport: "tcp", hostname: "127.0.0.1", port: 0 };

/** A listener without a port, whose clients are function calls. */
export class MemoryListener implements Listener {
  readonly addr: Deno.NetAddr = { transport: "tcp", hostname: "localhost", port: 80 };
  readonly #accept: Accept;
  readonly #open = new AbortController();

  constructor(accept: Accept) {
    this.#accept = accept;
  }

  close(): Promise<void> {
    this.#open.abort(new TypeError("The server has closed"));
    return Promise.resolve();
  }

  async send(
    request: Request,
    own: AbortSignal,
    onHints?: (headers: Headers) => void,
  ): Promise<Response> {
    const signal = AbortSignal.any([own, this.#open.signal]);
    signal.throwIfAborted();
    const response = await this.#accept({
      ...arrivalOf(request, signal),
      earlyHints: (h) => onHints?.(h),
    });
    if (signal.aborted) discard(response, signal.reason);
    signal.throwIfAborted();
    if (request.method === "HEAD") {
      const length = knownLength(response);
      discard(response);
      const copy = copyResponse(response, { body: null });
      if (length !== undefined) copy.headers.set("content-length", String(length));
      return copy;
    }
    const whole = wholeBody(response);
    if (whole === undefined) {
      return copyResponse(response, { body: tapStream(response.body!, { signal }) });
    }
    const copy = copyResponse(response);
    if (whole !== null && !copy.headers.has("transfer-encoding")) {
      copy.headers.set("content-length", String(toBytes(whole).length));
    }
    return copy;
  }

  webSocket(url: URL, protocols: string[]): WebSocket {
    const headers = new Headers({
      upgrade: "websocket",
      connection: "Upgrade",
      "sec-websocket-version": "13",
      "sec-websocket-key": btoa(crypto.randomUUID().slice(0, 16)),
    });
    if (protocols.length > 0) headers.set("sec-websocket-protocol", protocols.join(", "));
    const socket = new StandInSocket(url.href.replace(/^http/, "ws"));
    const incoming: IncomingRequest = {
      ...arrivalOf(new Request(url, { headers }), this.#open.signal),
      features: Feature.WebSocket,
      upgrade(upgrade, answer, closed) {
        Object.assign(socket, { protocol: chosenProtocol(answer) ?? "" });
        let over = false;
        // With no network between them, a close from either end is over at once for both.
        const close: SocketEnd["close"] = (code, reason, clean) => {
          if (over) return;
          over = true;
          for (const end of [user, app]) end.close(clean ? code : Code.Lost, reason, clean);
          closed();
        };
        const toward = (end: () => SocketEnd): SocketEnd => ({
          get buffered() {
            return end().buffered;
          },
          message: (data) => over || end().message(data.slice()),
          close,
        });
        const client = toward(() => user);
        const user: SocketEnd = StandInSocket.open(socket, toward(() => app));
        const app: SocketEnd = upgrade.open(client);
        return { response: new Response(null, { status: 101 }), client };
      },
    };
    Promise.resolve(this.#open.signal.aborted ? undefined : this.#accept(incoming)).then(
      (response) => {
        if (response?.status === 101) return;
        discard(response);
        StandInSocket.fail(socket);
      },
    );
    return socket as unknown as WebSocket;
  }
}

function arrivalOf(request: Request, signal: AbortSignal): IncomingRequest {
  const whole = wholeBody(request);
  const trailers = trailerSource(request);
  const headers = [...headerList(request)];
  const length = trailers ? undefined : knownLength(request);
  if (findHeader(headers, "host") === undefined) headers.push(["host", new URL(request.url).host]);
  if (length !== undefined && findHeader(headers, "content-length") === undefined) {
    headers.push(["content-length", String(length)]);
  }
  // The server takes over the chunks, and the caller may still want its own.
  const copy = (chunk: Uint8Array) => chunk.slice();
  return {
    method: request.method,
    url: request.url,
    headers,
    body: whole === undefined
      ? tapStream(request.body!, { chunk: copy, signal })
      : whole === null
      ? null
      : copy(toBytes(whole)),
    remoteAddr: CLIENT,
    features: FEATURES,
    trailers,
    watch: (gone) => signal.aborted ? gone() : signal.addEventListener("abort", gone),
  };
}
