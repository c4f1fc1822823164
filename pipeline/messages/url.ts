/**
 * The parts of a request's URL, read from its text. A server keeps the bytes that the client sent,
 * and the URL parser would escape some of them, which breaks a signature over the URL.
 */
import { copyRequest } from "./copy.ts";
import { HttpError } from "./http_error.ts";
import { queryOf, rawPathOf } from "./request_target.ts";

/** A fragment, a backslash, or what may be a dot segment. */
const AMBIGUOUS = /[\\#]|\/(?:\.|%2e)/i;

/**
 * The one reading of a URL: no fragment, and no dot segment or backslash in the path. `Deno.serve`
 * passes those on as they were sent, and parsers differ on them: to one `/admin/../a#b` is `/a`, and
 * to another it is below `/admin`. The listener reads each target so, before anything else sees it.
 */
export function canonicalUrl(url: string): string {
  if (!AMBIGUOUS.test(url)) return url;
  const text = url.split("#", 1)[0]!;
  const origin = originOf(text);
  return origin === "" ? text : origin + requestTarget(text);
}

/** For what decides by a URL and then passes the request on: it may stand behind a bare `Deno.serve`. */
export function canonicalRequest(request: Request): Request {
  const url = canonicalUrl(request.url);
  if (url === request.url) return request;
  // A copy cannot have these methods.
  if (/^(TRACE|TRACK|CONNECT)$/i.test(request.method)) throw badUrl();
  return copyRequest(request, { url });
}

/** The scheme and the authority, as they are written; "" if there is no authority. */
export function originOf(url: string): string {
  return /^[^:/]*:\/\/[^/?#\\]*/.exec(url)?.[0] ?? "";
}

/** A URL's path, with its dot segments resolved. Most paths need no URL to be built. */
export function pathOf(url: string): string {
  return rawPathOf(url) ?? parseUrl(url).pathname;
}

/** The path and query, as a request line has them (RFC 9112 §3.2.1). */
export function requestTarget(url: string): string {
  return pathOf(url) + queryOf(url);
}

/** A request's URL. `Deno.serve` makes it of the Host header, so a client can spoil it. */
export function parseUrl(url: string): URL {
  const parsed = URL.parse(url);
  if (parsed) return parsed;
  throw badUrl();
}

const badUrl = () => new HttpError(400, "The URL is not valid");

/** As `parseUrl`. On a unix socket `Deno.serve` gives http+unix URLs, whose host may be a path. */
export function httpUrl(text: string): URL {
  const url = parseUrl(text);
  if (!url.protocol.startsWith("http+")) return url;
  const host = url.host === "" || url.host.includes("%") ? "localhost" : url.host;
  return parseUrl(`http://${host}${url.pathname}${url.search}`);
}

/**
 * A permanent redirect that keeps the method and the query of `url`. `path` is relative, so that it
 * holds under any mount and cannot name another host.
 */
export function relativeRedirect(path: string, url: string): Response {
  const location = (path + queryOf(url)).replace(/[^!-~]+/g, encodeURIComponent);
  return new Response(null, { status: 308, headers: { location } });
}

const badPath = () => new HttpError(400, "The path is not valid percent-encoded UTF-8");

export function percentDecode(text: string, refuse: () => Error = badPath): string {
  try {
    return text.includes("%") ? decodeURIComponent(text) : text;
  } catch {
    throw refuse();
  }
}
