import { findHeader, headerList, wholeBody } from "../../deno/peek.ts";
import { blobSource, setLocation } from "../../deno/response.ts";
import { type Key, sharedKey } from "../../key.ts";
import { discard } from "../../messages/body.ts";
import { ClientError, type ClientErrorCode } from "../../messages/client_error.ts";
import { setTrailers, trailerSource } from "../../messages/trailers.ts";
import type { Layer } from "../../types.ts";
import { checkCount, checkKeys, show } from "../../util/options.ts";

/** Options for {@linkcode followRedirects}. */
export interface FollowRedirectsOptions {
  /**
   * How many redirects one call may follow.
   *
   * @default {20}
   */
  maxRedirects?: number | undefined;
}

/** A redirect was not followed: `REDIRECT_REFUSED` or `TOO_MANY_REDIRECTS`. */
export class RedirectError extends ClientError {
  /** The class's name. */
  override name = "RedirectError";
}

/**
 * The origin that a redirect has led the flow to, if not the one it began at. A single-origin
 * client sends any other request to its own upstream, but must not do that with this one.
 */
export const REDIRECTED_TO: Key<string | undefined> = sharedKey("redirectedTo");

/** Whether an origin is an upstream of the client below. Credentials may move among those. */
export const SAME_SERVICE: Key<((origin: string) => boolean) | undefined> = sharedKey(
  "sameService",
);

// Fetch §2.2.3. `isRedirectStatus` of @std/http takes every 3xx.
const STATUSES = [301, 302, 303, 307, 308];
// RFC 9110 §15.4: what describes or frames a body goes when the body does.
const BODY_FIELDS =
  /^(content-(encoding|language|location|type|length)|(content-|repr-)?digest|last-modified|transfer-encoding|trailer|expect)$/;
const ORIGIN_FIELDS = /^(authorization|proxy-authorization|cookie|host)$/;

/**
 * Follows redirects as the Fetch standard does (§4.5), obeying `request.redirect`. Authorization,
 * Proxy-Authorization, Cookie and Host do not follow one to another origin. `fetch` has this layer
 * already, above all others; use it to put layers above the redirects, or with `handle`.
 *
 * @example
 * ```ts
 * import { Agent, followRedirects, pipeline } from "@bulkhead/http";
 *
 * await using web = pipeline().use(followRedirects({ maxRedirects: 3 })).to(new Agent());
 * const response = await web.handle(new Request("https://example.com/"));
 * ```
 */
export function followRedirects(options: FollowRedirectsOptions = {}): Layer {
  checkKeys("followRedirects", options, ["maxRedirects"]);
  const max = checkCount("maxRedirects", options.maxRedirects ?? 20, 0);
  return async function followRedirects(first, next, context) {
    if (first.redirect === "manual") return await next(first);
    // Taken now: a layer below may consume the request.
    const whole = wholeBody(first);
    let body = whole === undefined ? blobSource(first) : whole as BodyInit | null;
    for (let request = first, count = 0;; count++) {
      const response = await next(request);
      const redirects = isRedirect(response.status);
      // Of several, Deno's `fetch` takes the first.
      const location = redirects ? findHeader(headerList(response), "location") : undefined;
      if (!redirects || (location === undefined && first.redirect === "follow")) {
        return count === 0 ? response : setLocation(response, response.url || request.url, true);
      }
      discard(response);
      if (first.redirect === "error") throw refusal(request, 'redirect is "error"');
      if (count === max) {
        throw refusal(request, `${max} were followed (maxRedirects)`, "TOO_MANY_REDIRECTS");
      }
      const url = resolve(request, location!);
      const toGet = becomesGet(request.method, response.status);
      if (toGet) body = null;
      if (body === undefined) throw refusal(request, "a streamed body cannot be sent again");
      const from = new URL(request.url).origin;
      const serves = context.get(SAME_SERVICE);
      const stays = url.origin === from ||
        (serves?.(url.origin) && serves(URL.parse(response.url)?.origin ?? from));
      request = redirect(request, url, { toGet, leaves: !stays }, body);
      context.set(REDIRECTED_TO, url.origin === new URL(first.url).origin ? undefined : url.origin);
    }
  };
}

export function isRedirect(status: number): boolean {
  return STATUSES.includes(status);
}

function resolve(request: Request, field: string): URL {
  // Header values are Latin-1, and servers put raw UTF-8 here: keep the bytes.
  const location = field.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = URL.parse(location, request.url);
  if (url?.protocol !== "http:" && url?.protocol !== "https:") {
    throw refusal(request, `got Location ${show(location)}, wanted an http or https URL`);
  }
  return url;
}

function becomesGet(method: string, status: number): boolean {
  return status === 303 ? method !== "GET" && method !== "HEAD" : status < 303 && method === "POST";
}

function redirect(
  request: Request,
  url: URL,
  { toGet, leaves }: { toGet: boolean; leaves: boolean },
  body: BodyInit | null,
): Request {
  const headers = [...request.headers].filter(([name]) =>
    !(toGet && BODY_FIELDS.test(name)) && !(leaves && ORIGIN_FIELDS.test(name))
  );
  const method = toGet ? "GET" : request.method;
  const { signal, cache, credentials, mode } = request;
  const moved = new Request(url, { method, headers, body, signal, cache, credentials, mode });
  const trailers = trailerSource(request);
  return trailers && !toGet ? setTrailers(moved, trailers) : moved;
}

function refusal(request: Request, why: string, code: ClientErrorCode = "REDIRECT_REFUSED"): Error {
  const { origin } = new URL(request.url);
  const message = `Cannot follow redirect from ${origin}: ${why}`;
  return new RedirectError(message, { code, origin, sent: true });
}
