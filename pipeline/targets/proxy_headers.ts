/** The header fields that a proxy takes out, and those that it adds. */
import { wholeBody } from "../deno/peek.ts";
import { copyHeaders } from "../messages/copy.ts";
import { HOP_BY_HOP, tokens } from "../messages/fields.ts";
import { CARRIED_FIELDS } from "../telemetry/carried.ts";

// The upstream will believe these, so none is taken from the client. CGI reads "_" as "-".
const CLAIMS = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip)$/;

/** RFC 9112 §6.1. Only "chunked" is undone, and the field that names the rest cannot go on. */
export function isTransferCoded(message: Request | Response): boolean {
  return tokens(message.headers.get("transfer-encoding"))
    .some((coding) => coding !== "chunked" && coding !== "identity");
}

type NameTest = (name: string) => boolean;

/** Which of a message's header and trailer fields are for one connection only. */
export function hopTest(message: Request | Response): NameTest {
  const named = new Set(tokens(message.headers.get("connection")));
  return (name) => HOP_BY_HOP.includes(name) || named.has(name);
}

export function headersWithout(message: Request | Response, isUnwanted: NameTest): Headers {
  const headers = copyHeaders(message);
  // RFC 9112 §6.3: a length beside a transfer coding must not be passed on.
  if (headers.has("transfer-encoding")) headers.delete("content-length");
  for (const name of [...headers.keys()]) if (isUnwanted(name)) headers.delete(name);
  return headers;
}

/** Which of a request's fields the upstream must not get. */
export function withheldTest(request: Request): NameTest {
  const isHop = hopTest(request);
  return (name) => isHop(name) || CLAIMS.test(name);
}

export function forwardHeaders(
  request: Request,
  isWithheld: NameTest,
  url: URL,
  client: Deno.Addr,
): Headers {
  const headers = headersWithout(request, isWithheld);
  // The listener has answered Expect, and the context gives the carried fields back, bounded.
  for (const name of ["host", "expect", ...CARRIED_FIELDS]) headers.delete(name);
  // Without a body, the upstream would wait for the bytes that this announces.
  if (wholeBody(request) === null) headers.delete("content-length");
  const address = "hostname" in client ? client.hostname : "unknown";
  const proto = url.protocol.slice(0, -1);
  // RFC 7239 §4 and §6. A URL's host may hold a quote.
  const node = address.includes(":") ? `"[${address}]"` : address;
  headers.set("forwarded", `for=${node};host=${JSON.stringify(url.host)};proto=${proto}`);
  headers.set("x-forwarded-for", address);
  headers.set("x-forwarded-host", url.host);
  headers.set("x-forwarded-proto", proto);
  // RFC 9110 §7.6.3. `Deno.serve` does not tell the version that it received.
  headers.append("via", "1.1 bulkhead");
  return headers;
}
