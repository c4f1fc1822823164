/** Between our heads and the fields of HTTP/2 (RFC 9113 §8), with no I/O. */
import type { HeaderList } from "../../pipeline/deno/peek.ts";
import { listOf, trimSpace } from "../../pipeline/messages/field_syntax.ts";
import { show } from "../../pipeline/util/options.ts";
import { Fault } from "../errors.ts";
import type { Outgoing } from "../exchange/outgoing.ts";
import type { OriginRoute } from "../net/origin_route.ts";
import type { ResponseHead } from "../types.ts";
import type { Field } from "./field_table.ts";

// §8.2.2.
const HTTP1_ONLY = /^(connection|keep-alive|proxy-connection|transfer-encoding|upgrade)$/;
const LOWER_CASE_TOKEN = /^[a-z\d_!#$%&'*+.^`|~-]+$/;
const FIELD_VALUE = /^[\t -~\x80-\xff]*$/;

export function requestFields(request: Outgoing, route: OriginRoute): Field[] {
  const fields: Field[] = [
    [":method", request.method],
    [":scheme", route.secure ? "https" : "http"],
    [":authority", request.host ?? route.host],
    [":path", request.path],
  ];
  for (const [given, value] of request.headers) {
    const name = given.toLowerCase();
    if (name === "host" || name === "http2-settings" || HTTP1_ONLY.test(name)) continue;
    if (name !== "te") fields.push([name, value]);
    else if (listOf(value).includes("trailers")) fields.push([name, "trailers"]);
  }
  return fields;
}

/** Throws a Fault if the head is malformed (§8.1.1), as do the functions below. */
export function responseHead(fields: readonly Field[]): ResponseHead {
  const first = fields[0];
  if (first?.[0] !== ":status") throw malformed("it does not begin with :status");
  // §8.6: HTTP/2 has no 101.
  if (!/^[1-9]\d\d$/.test(first[1]) || first[1] === "101") {
    throw malformed(`got status ${show(first[1])}, wanted 100 to 999, other than 101`);
  }
  return { status: Number(first[1]), statusText: "", headers: regularFields(fields, 1) };
}

/** The fields from `start` on, in pairs of their own. One with invalid characters is dropped. */
export function regularFields(fields: readonly Field[], start = 0): HeaderList {
  const list: HeaderList = [];
  for (let at = start; at < fields.length; at++) {
    const [name, value] = fields[at]!;
    const valid = LOWER_CASE_TOKEN.test(name);
    if (valid ? HTTP1_ONLY.test(name) : /^:|[A-Z]/.test(name)) {
      throw malformed(`it has the field ${show(name)}, which HTTP/2 forbids there`);
    }
    if (valid && FIELD_VALUE.test(value)) list.push([name, trimSpace(value)]);
  }
  return list;
}

/** How many bytes of body must follow a final head, if that is known. */
export function bodyLength({ status, headers }: ResponseHead, method: string): number | undefined {
  if (method === "HEAD" || status === 204 || status === 304) return 0;
  let length: number | undefined;
  for (const [name, value] of headers) {
    if (name !== "content-length") continue;
    if (!/^\d{1,15}$/.test(value) || (length ??= Number(value)) !== Number(value)) {
      throw malformed(`got Content-Length ${show(value)}, wanted one whole number`);
    }
  }
  return length;
}

export function malformed(why: string): Fault {
  return new Fault("INVALID_RESPONSE", why);
}
