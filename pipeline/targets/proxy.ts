import { wholeBody } from "../deno/peek.ts";
import { REDIRECTED_TO } from "../layers/calling/follow_redirects.ts";
import { discard } from "../messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "../messages/copy.ts";
import { tokens } from "../messages/fields.ts";
import { HttpError, isHttpError, problem } from "../messages/http_error.ts";
import { isInvalidRequest, unsentTest } from "../messages/replay.ts";
import { dropTrailers } from "../messages/trailers.ts";
import { parseUrl } from "../messages/url.ts";
import { ANY_ORIGIN, targetsOf, toHandler } from "../target.ts";
import { CARRIED_FIELDS } from "../telemetry/carried.ts";
import { outboundContext } from "../telemetry/propagation.ts";
import { toTransport } from "../transport.ts";
import type { Target, Transport } from "../types.ts";
import { badOption, checkChoice, checkKeys } from "../util/options.ts";

/** Options for {@linkcode proxy}. */
export interface ProxyOptions {
  /**
   * Where requests go. A target that follows a request's URL, as an Agent and `fetch` do, needs it.
   * @default {the target's own upstream}
   */
  origin?: string | URL;
  /**
   * Whether the upstream gets the Host that the client sent, and not its own.
   * @default {false}
   */
  preserveHost?: boolean;
}

// RFC 9110 §7.6.1, and §11.7 for the Proxy- fields.
const HOP_BY_HOP = [
  "connection",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authentication-info",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
];
// The upstream will believe these, so none is taken from the client. CGI reads "_" as "-".
const CLAIMS = /^(forwarded|x[-_]forwarded[-_].*|x[-_]real[-_]ip)$/;
// What an upstream with 32-bit integers can still read.
const MAX_FORWARDS = 2 ** 31 - 1;

/**
 * A reverse proxy in front of a target. Bodies stream both ways, and either side's leaving cancels
 * the other. An upstream that fails is a 502, and one that times out a 504.
 *
 * @example
 * ```ts
 * import { Pool, proxy, router } from "@bulkhead/http";
 *
 * const gateway = router().all("/legacy/*", proxy(new Pool("http://127.0.0.1:9001")));
 * ```
 */
export function proxy(target: Target, options: ProxyOptions = {}): Transport {
  checkKeys("proxy", options, ["origin", "preserveHost"]);
  const send = toHandler(target, "build a proxy");
  const preserveHost = checkChoice("preserveHost", options.preserveHost ?? false, [true, false]);
  const upstream = options.origin === undefined ? undefined : URL.parse(options.origin);
  if (upstream !== undefined && upstream?.href !== `${upstream?.origin}/`) {
    throw badOption("origin", options.origin, "an origin with no path, such as http://10.0.0.2:80");
  }
  if (!upstream && targetsOf(target).some((part) => part === fetch || ANY_ORIGIN in part)) {
    throw badOption("origin", undefined, "one, or a client's Host would choose the upstream");
  }

  return toTransport<Request, Response>(async (request, context) => {
    // TRACE would echo credentials (RFC 9110 §9.3.8), and CONNECT is for forward proxies.
    if (/^(TRACE|TRACK|CONNECT)$/i.test(request.method)) return problem(501);
    if (isTransferCoded(request)) return problem(501, "Only the chunked transfer coding is known");
    const url = urlOf(request);
    const isHop = hopTest(request);
    const isWithheld = (name: string) => isHop(name) || CLAIMS.test(name);
    const headers = forwardHeaders(request, isWithheld, url, context.remoteAddr);
    if (preserveHost) headers.set("host", url.host);
    // RFC 9110 §7.6.2.
    const hops = request.method === "OPTIONS" ? headers.get("max-forwards") ?? "" : "";
    if (/^0+$/.test(hops)) return new Response(null, { status: 204 });
    if (/^\d+$/.test(hops)) headers.set("max-forwards", String(Math.min(+hops - 1, MAX_FORWARDS)));

    const { signal } = context;
    const to = `${(upstream ?? url).origin}${url.pathname}${url.search}`;
    const copy = copyRequest(request, { url: to, headers, signal, redirect: "manual" });
    const outbound = outboundContext(dropTrailers(copy, isWithheld), context);
    // A redirect that the caller follows is no leave for a Pool to go to another origin.
    outbound.context.set(REDIRECTED_TO, undefined);
    const wasUnsent = unsentTest(outbound.context);
    let response: Response;
    try {
      response = await send(outbound.request, outbound.context);
    } catch (cause) {
      throw signal.aborted ? signal.reason : gatewayError(cause, wasUnsent(cause));
    }
    if (response.status === 101) return response;
    if (response.status <= 599 && !isTransferCoded(response)) return forwardResponse(response);
    discard(response);
    const what = response.status > 599 ? `the status ${response.status}` : "a transfer coding";
    throw new HttpError(502, `The upstream answered with ${what}`);
  }, [target]);
}

/** On a unix socket `Deno.serve` gives http+unix URLs, whose host may be the socket's path. */
function urlOf(request: Request): URL {
  const url = parseUrl(request.url);
  if (!url.protocol.startsWith("http+")) return url;
  const host = url.host === "" || url.host.includes("%") ? "localhost" : url.host;
  return parseUrl(`http://${host}${url.pathname}${url.search}`);
}

/** RFC 9112 §6.1. Only "chunked" is undone, and the field that names the rest cannot go on. */
function isTransferCoded(message: Request | Response): boolean {
  return tokens(message.headers.get("transfer-encoding"))
    .some((coding) => coding !== "chunked" && coding !== "identity");
}

type NameTest = (name: string) => boolean;

/** Which of a message's header and trailer fields are for one connection only. */
function hopTest(message: Request | Response): NameTest {
  const named = new Set(tokens(message.headers.get("connection")));
  return (name) => HOP_BY_HOP.includes(name) || named.has(name);
}

function headersWithout(message: Request | Response, isUnwanted: NameTest): Headers {
  const headers = copyHeaders(message);
  // RFC 9112 §6.3: a length beside a transfer coding must not be passed on.
  if (headers.has("transfer-encoding")) headers.delete("content-length");
  for (const name of [...headers.keys()]) if (isUnwanted(name)) headers.delete(name);
  return headers;
}

function forwardResponse(response: Response): Response {
  const isHop = hopTest(response);
  return dropTrailers(copyResponse(response, { headers: headersWithout(response, isHop) }), isHop);
}

function forwardHeaders(
  request: Request,
  isWithheld: NameTest,
  url: URL,
  client: Deno.Addr,
): Headers {
  const headers = headersWithout(request, isWithheld);
  // The listener has answered Expect, and the context gives the carried fields back, bounded.
  for (const name of ["host", "expect", ...CARRIED_FIELDS]) headers.delete(name);
  // `Deno.serve` drops the body of a GET, and the upstream would wait for it.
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

function gatewayError(cause: unknown, unsent: boolean): HttpError {
  // A refusal, or an upload over its limit that the client wrapped, keeps its status.
  const own = [cause, (cause as Error | null)?.cause].find(isHttpError);
  if (own) return own;
  const late = cause instanceof Error && cause.name.endsWith("TimeoutError");
  const status = isInvalidRequest(cause) ? 400 : late ? 504 : 502;
  // `sent` lets a `retry` or `fallback` above repeat any method after a failed connection.
  return Object.assign(new HttpError(status, undefined, { cause }), { sent: !unsent });
}
