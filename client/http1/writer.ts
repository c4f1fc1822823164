/** The text of an HTTP/1.1 request, with no I/O. What it is given has been checked. */
import { findHeader, type HeaderList } from "../../pipeline/deno/peek.ts";
import type { Outgoing } from "../exchange/outgoing.ts";
import type { OriginRoute } from "../net/origin_route.ts";

/** Whether the body goes in chunks, which is the only way that trailers can follow it. */
export function isChunked(request: Outgoing): boolean {
  return request.length === undefined || request.trailers !== undefined;
}

export function requestHead(
  request: Outgoing,
  route: Pick<OriginRoute, "origin" | "host" | "forward">,
): string {
  const { method, path } = request;
  const connects = method === "CONNECT";
  // RFC 9112 §3.2.2: a proxy gets the absolute form. A tunnel's socket is past the proxy already.
  const forward = request.tunnel ? undefined : route.forward;
  const target = forward ? route.origin + (path === "*" ? "" : path) : path;
  let text = `${method} ${target} HTTP/1.1\r\n`;
  if (request.host === undefined) text += `host: ${connects ? path : route.host}\r\n`;
  if (forward?.authorization && findHeader(request.headers, "proxy-authorization") === undefined) {
    text += `proxy-authorization: ${forward.authorization}\r\n`;
  }
  if (!isChunked(request)) return text + section(request.headers);
  const fields = request.headers.filter(([name]) => name.toLowerCase() !== "content-length");
  return text + section([...fields, ["transfer-encoding", "chunked"]]);
}

export function chunkHead(size: number): string {
  return `${size.toString(16)}\r\n`;
}

export function lastChunk(trailers: HeaderList): string {
  return `0\r\n${section(trailers)}`;
}

function section(fields: HeaderList): string {
  let text = "";
  for (const field of fields) text += `${field[0]}: ${field[1]}\r\n`;
  return `${text}\r\n`;
}
