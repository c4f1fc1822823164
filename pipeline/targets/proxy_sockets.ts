/** The WebSockets of one proxy: their handshakes with the upstream, and their end when it closes. */
import type { Context } from "../context.ts";
import type { Flow } from "../flow.ts";
import { HttpError } from "../messages/http_error.ts";
import { Code, isHandshake, offeredProtocols } from "../web_socket/protocol.ts";
import type { SocketRelay } from "../web_socket/socket_relay.ts";

// RFC 6455 §1.3.
const GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";
/** The fields of a 101 that the listener writes by itself. */
const OWN_FIELDS = /^(sec-websocket-accept|content-length|date)$/;

/** Puts back the hop-by-hop fields that ask for a WebSocket. The relay knows no extension. */
export function askForWebSocket(headers: Headers): void {
  headers.set("connection", "upgrade");
  headers.set("upgrade", "websocket");
  headers.delete("sec-websocket-extensions");
}

export class ProxySockets {
  readonly #relays = new Set<SocketRelay>();
  #isClosed = false;

  /**
   * Upgrades the client, and joins it to the `tunnel` that came with the upstream's 101. `answer`
   * holds the fields of that 101 that go on. If it throws, the tunnel is still the caller's.
   */
  async join(
    request: Request,
    context: Context,
    answer: Headers,
    tunnel: Deno.Conn,
  ): Promise<Response> {
    const { SocketRelay } = await import("../web_socket/socket_relay.ts");
    await checkAnswer(request.headers, answer);
    context.signal.throwIfAborted();
    if (this.#isClosed) throw new HttpError(503, "The proxy is closing");
    // A layer above may have made a copy, which has no connection behind it.
    const { original } = context as Flow;
    const served = original instanceof Request && isHandshake(original) ? original : request;
    const { socket, response } = Deno.upgradeWebSocket(served);
    for (const [name, value] of answer) {
      if (!OWN_FIELDS.test(name)) response.headers.append(name, value);
    }
    const relay = new SocketRelay(socket, tunnel);
    this.#relays.add(relay);
    relay.ended.then(() => this.#relays.delete(relay));
    // Not before: what waits for these promises would never come to close the socket.
    socket.addEventListener("close", () => context.waitUntil(relay.ended));
    return response;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([...this.#relays].map((relay) => (relay.close(Code.GoingAway), relay.ended)));
  }
}

/** What a client must check of a server's handshake (RFC 6455 §4.1). */
async function checkAnswer(asked: Headers, answer: Headers): Promise<void> {
  const key = new TextEncoder().encode(asked.get("sec-websocket-key") + GUID);
  const accept = new Uint8Array(await crypto.subtle.digest("SHA-1", key)).toBase64();
  const protocol = answer.get("sec-websocket-protocol");
  const fault = answer.get("sec-websocket-accept") !== accept
    ? "the wrong Sec-WebSocket-Accept"
    : protocol !== null && !offeredProtocols(asked).includes(protocol)
    ? "a subprotocol that was not offered"
    : answer.has("sec-websocket-extensions") && "an extension that was not offered";
  if (fault) throw new HttpError(502, `The upstream answered with ${fault}`);
}
