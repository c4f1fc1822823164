import type { Context } from "../../context.ts";
import { key } from "../../key.ts";
import { discard } from "../../messages/body.ts";
import { copyHeaders, copyRequest } from "../../messages/copy.ts";
import { responseOf } from "../../messages/replay.ts";
import type { Layer } from "../../types.ts";
import { checkMethods } from "../../util/checks.ts";

/** The part of a cookie jar that {@linkcode cookies} uses. tough-cookie's has it. */
export interface CookieJar {
  /** The Cookie header for a URL; empty if there is none. */
  getCookieString(url: string): string | Promise<string>;
  /** Stores one Set-Cookie header, unless it is not acceptable. */
  setCookie(cookie: string, url: string, options: { ignoreError: true }): unknown;
}

/** What servers have done to cookies during one call, by host and name. */
type Changes = Map<string, "set" | "removed">;

/**
 * Sends a jar's cookies, and stores those that come back. A pipe's `fetch` follows redirects above
 * its layers, so the jar sees every hop. A cookie in the request's own header goes in place of the
 * jar's of that name, until a response to the same call changes it. Inside an app each Worker has a
 * jar of its own.
 *
 * @example
 * ```ts
 * import { Agent, cookies, pipeline } from "@bulkhead/http";
 * import { CookieJar } from "tough-cookie";
 *
 * const browser = pipeline().use(cookies(new CookieJar())).to(new Agent());
 * ```
 */
export function cookies(jar: CookieJar): Layer {
  checkMethods("jar", jar, ["getCookieString", "setCookie"]);
  const CHANGES = key<Changes>("cookieChanges");

  async function store(response: Response | undefined, asked: string, context: Context) {
    const url = response?.redirected ? response.url : asked;
    for (const cookie of response?.headers.getSetCookie() ?? []) {
      await jar.setCookie(cookie, url, { ignoreError: true });
      const changes = context.get(CHANGES) ?? new Map();
      context.set(CHANGES, changes.set(idOf(cookie, url), hasExpired(cookie) ? "removed" : "set"));
    }
  }

  return async function cookies(request, next, context) {
    if (request.credentials === "omit") return next();
    const { url } = request;
    const own = request.headers.get("cookie") ?? "";
    const field = merge(own, await jar.getCookieString(url), url, context.get(CHANGES));
    if (field !== own) {
      const headers = copyHeaders(request);
      // RFC 6265 §5.4: one field.
      if (field) headers.set("cookie", field);
      else headers.delete("cookie");
      request = copyRequest(request, { headers });
    }
    const response = await next(request).catch(async (error) => {
      // Such as the StatusError of a 401 that ends a session.
      await store(responseOf(error), url, context);
      throw error;
    });
    try {
      await store(response, url, context);
    } catch (error) {
      discard(response, error);
      throw error;
    }
    return response;
  };
}

/** Of a name that both have, the caller's cookie counts until the server has changed it. */
function merge(own: string, stored: string, url: string, changes: Changes | undefined): string {
  if (!own || (!stored && !changes)) return own || stored;
  const fromJar = pairsOf(stored);
  const kept = pairsOf(own).filter((pair) => {
    const change = changes?.get(idOf(pair, url));
    // One that was set for another path, or that the jar refused, replaces nothing.
    return change === undefined || (change === "set" && !hasName(fromJar, pair));
  });
  return [...kept, ...fromJar.filter((pair) => !hasName(kept, pair))].join("; ");
}

// @std/http/cookie would lose the order, and all but one cookie of a name.
function pairsOf(field: string): string[] {
  return field.split(";").map((pair) => pair.trim()).filter(Boolean);
}

function nameOf(cookie: string): string {
  return /^([^=;]*)=/.exec(cookie)?.[1]?.trim() ?? "";
}

function hasName(pairs: string[], cookie: string): boolean {
  return pairs.some((pair) => nameOf(pair) === nameOf(cookie));
}

function idOf(cookie: string, url: string): string {
  return `${new URL(url).hostname} ${nameOf(cookie)}`;
}

/** RFC 6265 §5.3: Max-Age goes before Expires. */
function hasExpired(cookie: string): boolean {
  const maxAge = /;\s*max-age\s*=\s*(-?\d+)\s*(?:;|$)/i.exec(cookie)?.[1];
  if (maxAge !== undefined) return Number(maxAge) <= 0;
  return Date.parse(/;\s*expires\s*=([^;]*)/i.exec(cookie)?.[1] ?? "") <= Date.now();
}
