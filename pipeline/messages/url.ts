/**
 * The parts of a request's URL, read from its text. A server keeps the bytes that the client sent,
 * and the URL parser would escape some of them, which breaks a signature over the URL.
 */
import { HttpError } from "./http_error.ts";
import { queryOf, rawPathOf } from "./request_target.ts";

/**
 * A URL's path, without building a URL. `Deno.serve` passes dot segments on as they were sent, so
 * those go to the parser: a route must see the path that a proxy or a file server below it will.
 */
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
  throw new HttpError(400, "The URL is not valid");
}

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
