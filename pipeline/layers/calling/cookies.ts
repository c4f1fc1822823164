import { discard } from "../../messages/body.ts";
import { copyHeaders, copyRequest } from "../../messages/copy.ts";
import type { Layer } from "../../types.ts";
import { checkMethods } from "../../util/checks.ts";

/** The part of a cookie jar that {@linkcode cookies} uses. tough-cookie's has it. */
export interface CookieJar {
  /** The Cookie header for a URL; empty if there is none. */
  getCookieString(url: string): string | Promise<string>;
  /** Stores one Set-Cookie header, unless it is not acceptable. */
  setCookie(cookie: string, url: string, options: { ignoreError: true }): unknown;
}

/**
 * Sends a jar's cookies, and stores those that come back. A pipe's `fetch` follows redirects above
 * its layers, so the jar sees every hop. Inside an app each Worker has a jar of its own.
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

  return async function cookies(request, next) {
    if (request.credentials === "omit") return next();
    const { url } = request;
    const stored = await jar.getCookieString(url);
    if (stored) {
      const headers = copyHeaders(request);
      // RFC 6265 §5.4: one field.
      headers.set("cookie", [headers.get("cookie"), stored].filter(Boolean).join("; "));
      request = copyRequest(request, { headers });
    }
    const response = await next(request);
    try {
      for (const cookie of response.headers.getSetCookie()) {
        await jar.setCookie(cookie, url, { ignoreError: true });
      }
    } catch (error) {
      discard(response, error);
      throw error;
    }
    return response;
  };
}
