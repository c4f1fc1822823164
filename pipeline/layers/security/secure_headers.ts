import { decorate } from "../../messages/fields.ts";
import type { Layer } from "../../types.ts";
import { badOption } from "../../util/options.ts";

const DEFAULTS: Record<string, string> = {
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  // Browsers ignore it over plain HTTP (RFC 6797 §8.1), so it is safe behind a TLS proxy too.
  "strict-transport-security": "max-age=15552000",
  "x-content-type-options": "nosniff",
  "x-frame-options": "SAMEORIGIN",
};

/**
 * Adds headers that turn browsers' protections on, unless the response has its own. `overrides`
 * changes or adds a header, or removes a default with `false`.
 *
 * @example
 * ```ts
 * import { pipeline, secureHeaders } from "@bulkhead/http";
 *
 * export default pipeline()
 *   .use(secureHeaders({ "content-security-policy": "default-src 'self'" }))
 *   .to(() => new Response("hello"));
 * ```
 */
export function secureHeaders(overrides: Record<string, string | false> = {}): Layer {
  const wanted = new Headers(DEFAULTS);
  for (const [name, value] of Object.entries(overrides)) {
    if (value === false) wanted.delete(name);
    else if (typeof value === "string") wanted.set(name, value);
    else throw badOption(name, value, "a header value, or false");
  }
  const fields = [...wanted];
  const edit = (headers: Headers) => {
    for (const [name, value] of fields) if (!headers.has(name)) headers.append(name, value);
  };
  return function secureHeaders(_request, next, context) {
    return decorate(next(), context, edit);
  };
}
