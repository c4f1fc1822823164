/** WebSockets for a `node:http` app, which speaks in frames where a listener gives messages. */
import { isHandshake } from "../../../pipeline/web_socket/protocol.ts";
import { SocketRelay } from "../../../pipeline/web_socket/socket_relay.ts";
import type { Fields } from "./response_reader.ts";

/** The connection in memory, after the app's 101. */
export interface UpgradedConnection {
  /** What the app writes. */
  readonly output: ReadableStream<Uint8Array>;
  /** Gives the app bytes to read, and resolves when it has room for more. */
  input(bytes: Uint8Array): Promise<void>;
  close(): void;
}

/** The listener makes its own. */
const HANDSHAKE = /^(connection|upgrade|sec-websocket-.*)$/i;

/** Accepts the client's handshake as the app has, with `fields`, and relays between the two. */
export function acceptWebSocket(
  request: Request,
  fields: Fields,
  connection: UpgradedConnection,
): Response {
  if (!isHandshake(request)) {
    throw new TypeError("Cannot send the app's 101: only a WebSocket can switch protocols");
  }
  const protocol = new Headers(fields).get("sec-websocket-protocol") ?? undefined;
  const { socket, response } = Deno.upgradeWebSocket(request, { protocol });
  for (const [name, value] of fields) {
    if (!HANDSHAKE.test(name)) response.headers.append(name, value);
  }
  new SocketRelay(socket, asConn(connection));
  return response;
}

function asConn(
  { output, input, close }: UpgradedConnection,
): Pick<Deno.Conn, "read" | "write" | typeof Symbol.dispose> {
  const reader = output.getReader();
  let unread: Uint8Array = new Uint8Array(0);
  return {
    async read(buffer) {
      if (unread.length === 0) {
        const { done, value } = await reader.read();
        if (done) return null;
        unread = value;
      }
      const part = unread.subarray(0, buffer.length);
      buffer.set(part);
      unread = unread.subarray(part.length);
      return part.length;
    },
    write: (bytes) => input(bytes).then(() => bytes.length),
    [Symbol.dispose]: close,
  };
}
