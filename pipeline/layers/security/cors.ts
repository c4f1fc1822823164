import { addVary, decorate } from "../../messages/fields.ts";
import type { Layer } from "../../types.ts";
import { checkTokens } from "../../util/checks.ts";
import { badOption, checkChoice, checkKeys, checkTime } from "../../util/options.ts";

/** Options for {@linkcode cors}. */
export interface CorsOptions {
  /**
   * Who may read responses: anyone, these origins, or those that a function accepts.
   * @default {"*"}
   */
  origin?: string | readonly string[] | ((origin: string) => boolean);
  /**
   * The methods that a preflight allows.
   * @default {["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"]}
   */
  methods?: readonly string[];
  /**
   * The request headers that a preflight allows.
   * @default {those asked for}
   */
  headers?: readonly string[];
  /**
   * The response headers that scripts may read, beyond the safelisted ones.
   * @default {[]}
   */
  expose?: readonly string[];
  /**
   * Whether requests may carry cookies. It needs an `origin` other than `"*"`.
   * @default {false}
   */
  credentials?: boolean;
  /**
   * The milliseconds that a browser may keep a preflight's answer.
   * @default {600000}
   */
  maxAge?: number;
}

const METHODS = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];
// No browser keeps a preflight longer.
const DAY = 86_400_000;

/**
 * Answers preflights, and lets other origins read responses (Fetch standard §3.3).
 *
 * @example
 * ```ts
 * import { cors, pipeline } from "@bulkhead/http";
 *
 * export default pipeline()
 *   .use(cors({ origin: "https://app.example.com", credentials: true }))
 *   .to(() => new Response("hello"));
 * ```
 */
export function cors(options: CorsOptions = {}): Layer {
  checkKeys("cors", options, ["origin", "methods", "headers", "expose", "credentials", "maxAge"]);
  const { origin = "*" } = options;
  const credentials = checkChoice("credentials", options.credentials ?? false, [true, false]);
  if (credentials && origin === "*") {
    throw badOption("origin", origin, "the origins that may send credentials");
  }
  const accepts = origin === "*" ? undefined : matcher(origin);
  const list = (option: string, names: readonly string[]) => {
    const checked = checkTokens(option, names);
    if (!credentials || !checked.includes("*")) return checked.join(", ");
    throw badOption(option, names, 'each name: with credentials a browser takes "*" for a name');
  };
  // A browser compares methods byte for byte, and has made "PUT" of "put" by then.
  const methods = list("methods", options.methods ?? METHODS).toUpperCase();
  const allowed = options.headers && list("headers", options.headers);
  const expose = list("expose", options.expose ?? []);
  const maxAge = Math.min(DAY, checkTime("maxAge", options.maxAge ?? 600_000, 0));
  // The header counts whole seconds, so it would say 0. Other libraries take seconds here.
  if (maxAge > 0 && maxAge < 1000) throw badOption("maxAge", maxAge, "0, or at least 1000 ms");

  return function cors(request, next, context) {
    const from = request.headers.get("origin");
    const grant = !accepts ? "*" : from !== null && accepts(from) ? from : undefined;
    const share = (headers: Headers) => {
      // Also without an Origin, or a cache would give this response to those who send one.
      if (accepts) addVary(headers, "Origin");
      if (!grant) return headers.delete("access-control-allow-origin");
      headers.set("access-control-allow-origin", grant);
      if (credentials) headers.set("access-control-allow-credentials", "true");
      if (expose) headers.set("access-control-expose-headers", expose);
    };
    const preflight = request.method === "OPTIONS" && from !== null &&
      request.headers.has("access-control-request-method");
    if (!preflight) return decorate(next(), context, share);

    const headers = new Headers();
    share(headers);
    if (grant) {
      headers.set("access-control-allow-methods", methods);
      headers.set("access-control-max-age", String(Math.floor(maxAge / 1000)));
      const names = allowed ?? request.headers.get("access-control-request-headers");
      if (names) headers.set("access-control-allow-headers", names);
      if (allowed === undefined) addVary(headers, "Access-Control-Request-Headers");
    }
    return new Response(null, { status: 204, headers });
  };
}

function matcher(origin: NonNullable<CorsOptions["origin"]>): (origin: string) => boolean {
  // `=== true`, since the promise of an async function would let every origin in.
  if (typeof origin === "function") return (from) => origin(from) === true;
  const origins = [origin].flat();
  for (const item of origins) {
    const url = typeof item === "string" && !item.includes("*") ? URL.parse(item) : null;
    if (url && `${url.protocol}//${url.host}` === item) continue;
    throw badOption("origin", item, "an origin with no path, such as https://app.example.com");
  }
  return (from) => origins.includes(from);
}
