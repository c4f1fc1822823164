/** Between our heads and the flat lists of `node:http2`, with no I/O. */
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { Fault } from "../errors.ts";
import type { Outgoing } from "../exchange/outgoing.ts";
import { listOf, trimSpace } from "../fields.ts";
import type { OriginRoute } from "../net/origin_route.ts";

// RFC 9113 §8.2.2. Host becomes :authority (§8.3.1).
const HTTP1_ONLY = /^(connection|keep-alive|proxy-connection|upgrade|http2-settings|host)$/;

export function requestFields(request: Outgoing, route: OriginRoute): string[] {
  const fields = [":method", request.method, ":scheme", route.secure ? "https" : "http"];
  fields.push(":authority", request.host ?? route.host, ":path", request.path);
  for (const [given, value] of request.headers) {
    const name = given.toLowerCase();
    if (name !== "te" && !HTTP1_ONLY.test(name)) fields.push(name, value);
    else if (name === "te" && listOf(value).includes("trailers")) fields.push(name, "trailers");
  }
  return fields;
}

/** The fields of a head or of trailers, without pseudo-fields. They count as HTTP/1.1 lines would. */
export function responseFields(raw: string[], maxHeaderSize: number): HeaderList {
  const fields: HeaderList = [];
  let size = 0;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const value = raw[i + 1]!;
    size += name.length + value.length + ": \r\n".length;
    if (name[0] !== ":") fields.push([name, trimSpace(value)]);
  }
  if (size <= maxHeaderSize) return fields;
  throw new Fault("HEADERS_TOO_LARGE", `it exceeds ${maxHeaderSize} bytes (maxHeaderSize)`);
}
