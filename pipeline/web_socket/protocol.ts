/** The parts of RFC 6455 that the server and the proxy share. */
import { tokens } from "../messages/fields.ts";

/** Close codes (§7.4.1). `None` and `Lost` are only reported, never sent. */
export const Code = {
  GoingAway: 1001,
  ProtocolError: 1002,
  None: 1005,
  Lost: 1006,
  BadText: 1007,
  TooLarge: 1009,
  Error: 1011,
  Overload: 1013,
} as const;

/** What may be in flight each way on one socket, and so the largest message. */
export const SOCKET_BUFFER = 16 * 2 ** 20;
/** What a message costs beyond its bytes, so that empty ones are bounded too. */
export const MESSAGE_COST = 64;
/** A peer that has not answered a close by then is taken to be gone. */
export const CLOSE_MS = 5000;

/** Whether a request opens a WebSocket (§4.2.1). */
export function isHandshake({ method, headers }: Request): boolean {
  return method === "GET" && tokens(headers.get("upgrade")).includes("websocket") &&
    tokens(headers.get("connection")).includes("upgrade") && headers.has("sec-websocket-key");
}

/** The subprotocols that a client offers. Their case counts. */
export function offeredProtocols(headers: Headers): string[] {
  return (headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim())
    .filter(Boolean);
}
