import type { Context } from "../context.ts";
import type { Flow } from "../flow.ts";
import { REDIRECTED_TO } from "../layers/calling/follow_redirects.ts";
import { discard } from "../messages/body.ts";
import { copyRequest, copyResponse } from "../messages/copy.ts";
import { HttpError, isHttpError, problem } from "../messages/http_error.ts";
import { isInvalidRequest, unsentTest } from "../messages/replay.ts";
import { dropTrailers } from "../messages/trailers.ts";
import { TAKE_TUNNEL } from "../messages/tunnel.ts";
import { httpUrl, pathOf, requestTarget } from "../messages/url.ts";
import { ANY_ORIGIN, targetsOf, toHandler } from "../target.ts";
import { outboundContext } from "../telemetry/propagation.ts";
import { toTransport } from "../transport.ts";
import type { Handler, Target, Transport } from "../types.ts";
import { checkObject } from "../util/checks.ts";
import { badOption, checkChoice, checkKeys } from "../util/options.ts";
import { isError } from "../util/realm.ts";
import { isHandshake } from "../web_socket/protocol.ts";
import {
  forwardHeaders,
  headersWithout,
  hopTest,
  isTransferCoded,
  withheldTest,
} from "./proxy_headers.ts";
import { type CookieScope, rewriteCookies, rewriteLocations } from "./proxy_rewrite.ts";
import { askForWebSocket, ProxySockets } from "./proxy_sockets.ts";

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
  /**
   * A path, such as `"/v2"`, that goes in front of each request's.
   * @default {""}
   */
  prefix?: string;
  /**
   * Whether a Location or Content-Location that leads to the upstream is made to lead here.
   * @default {false}
   */
  rewriteLocation?: boolean;
  /**
   * Whether a cookie's Domain and Path are fitted to the address that the client used. An object
   * gives fixed values for either.
   * @default {false}
   */
  rewriteCookies?: boolean | { domain?: string; path?: string };
  /**
   * Whether WebSockets pass. If not, the upstream gets the request without its Upgrade.
   * @default {true}
   */
  webSocket?: boolean;
}

// What an upstream with 32-bit integers can still read.
const MAX_FORWARDS = 2 ** 31 - 1;

/**
 * A reverse proxy in front of a target. Bodies and WebSockets stream both ways, and either side's
 * leaving cancels the other. An upstream that fails is a 502, and one that times out a 504.
 *
 * @example
 * ```ts
 * import { Pool, proxy, router } from "@bulkhead/http";
 *
 * const gateway = router().all("/legacy/*", proxy(new Pool("http://127.0.0.1:9001")));
 * ```
 */
export function proxy(target: Target, options: ProxyOptions = {}): Transport {
  const send = toHandler(target, "build a proxy");
  const { origin, prefix, preserveHost, rewriteLocation, cookies, webSocket } = checkOptions(
    target,
    options,
  );
  const sockets = new ProxySockets();

  /** The fields of the upstream's response that go on to the client. */
  function answerHeaders(response: Response, url: URL, context: Context): Headers {
    const headers = headersWithout(response, hopTest(response));
    if (!rewriteLocation && !cookies) return headers;
    const upstreams = [URL.parse(response.url)?.origin, origin].filter(Boolean);
    const mapping = { upstreams, prefix, url, mount: mountPath(context as Flow) };
    if (rewriteLocation) rewriteLocations(headers, mapping);
    if (cookies) rewriteCookies(headers, mapping, cookies);
    return headers;
  }

  async function forward(request: Request, context: Context): Promise<Response> {
    const refusal = refusalOf(request);
    if (refusal) return refusal;
    const url = httpUrl(request.url);
    const isWithheld = withheldTest(request);
    const headers = forwardHeaders(request, isWithheld, url, context.remoteAddr);
    if (preserveHost) headers.set("host", url.host);
    // RFC 9110 §7.6.2.
    const hops = request.method === "OPTIONS" ? headers.get("max-forwards") ?? "" : "";
    if (/^0+$/.test(hops)) return new Response(null, { status: 204 });
    if (/^\d+$/.test(hops)) headers.set("max-forwards", String(Math.min(+hops - 1, MAX_FORWARDS)));
    const upgrades = webSocket && isHandshake(request);
    if (upgrades) askForWebSocket(headers);

    const to = (origin ?? url.origin) + prefix + requestTarget(request.url);
    const copy = copyRequest(request, {
      url: to,
      headers,
      signal: context.signal,
      redirect: "manual",
    });
    let tunnel: Deno.Conn | undefined;
    const takeTunnel = upgrades ? (socket: Deno.Conn) => void (tunnel = socket) : undefined;
    try {
      const response = await exchange(send, dropTrailers(copy, isWithheld), context, takeTunnel);
      if (response.status !== 101) {
        tunnel?.[Symbol.dispose]();
        const copy = copyResponse(response, { headers: answerHeaders(response, url, context) });
        return dropTrailers(copy, hopTest(response));
      }
      if (tunnel) {
        return await sockets.join(request, context, answerHeaders(response, url, context), tunnel);
      }
      // A handler or a pool of Workers has upgraded the client by itself.
      if (response.url === "") return response;
      discard(response);
      throw new HttpError(
        502,
        "The proxy's target cannot carry a WebSocket: use a Pool or an Agent",
      );
    } catch (error) {
      tunnel?.[Symbol.dispose]();
      throw error;
    }
  }

  return toTransport(forward, [target], () => sockets.close());
}

function checkOptions(target: Target, options: ProxyOptions) {
  const known = [
    "origin",
    "preserveHost",
    "prefix",
    "rewriteLocation",
    "rewriteCookies",
    "webSocket",
  ];
  checkKeys("proxy", options, known);
  const upstream = options.origin === undefined ? undefined : URL.parse(options.origin);
  if (upstream !== undefined && upstream?.href !== `${upstream?.origin}/`) {
    throw badOption("origin", options.origin, "an origin with no path, such as http://10.0.0.2:80");
  }
  if (!upstream && targetsOf(target).some((part) => part === fetch || ANY_ORIGIN in part)) {
    throw badOption("origin", undefined, "one, or a client's Host would choose the upstream");
  }
  const { prefix = "" } = options;
  if (prefix !== "" && URL.parse(prefix, "http://a")?.pathname !== prefix) {
    throw badOption("prefix", prefix, 'a percent-encoded path, such as "/v2"');
  }
  const flag = (name: keyof ProxyOptions, usual: boolean) =>
    checkChoice(name, options[name] as boolean ?? usual, [true, false]);
  return {
    origin: upstream?.origin,
    prefix: prefix.replace(/\/$/, ""),
    preserveHost: flag("preserveHost", false),
    rewriteLocation: flag("rewriteLocation", false),
    cookies: checkCookieScope(options.rewriteCookies ?? false),
    webSocket: flag("webSocket", true),
  };
}

function checkCookieScope(scope: boolean | CookieScope): CookieScope | undefined {
  if (typeof scope === "boolean") return scope ? {} : undefined;
  const { domain, path } = checkObject("rewriteCookies", scope, '{ path: "/" }, or a boolean');
  checkKeys("rewriteCookies", scope, ["domain", "path"]);
  if (domain !== undefined && !(typeof domain === "string" && /^[\w.-]+$/.test(domain))) {
    throw badOption("domain", domain, "a domain, such as example.com");
  }
  if (path !== undefined && !/^\/[!-:<-~]*$/.test(path)) {
    throw badOption("path", path, 'a path with no ";", such as "/shop"');
  }
  return { domain, path };
}

/** The answer to a request that cannot be forwarded as it is. */
function refusalOf(request: Request): Response | undefined {
  const { method, headers } = request;
  // TRACE would echo credentials (RFC 9110 §9.3.8), and CONNECT is for forward proxies.
  if (/^(TRACE|TRACK|CONNECT)$/i.test(method)) return problem(501);
  if (isTransferCoded(request)) return problem(501, "Only the chunked transfer coding is known");
  if (method !== "GET" && method !== "HEAD") return undefined;
  // A Request cannot hold such a body, and without it the upstream would answer another question.
  return headers.has("transfer-encoding") || Number(headers.get("content-length")) > 0
    ? problem(400, `A ${method} with a body cannot be forwarded: send it as a POST`)
    : undefined;
}

/** Sends a request to the upstream, and throws an HttpError unless the response can go on. */
async function exchange(
  send: Handler,
  request: Request,
  context: Context,
  takeTunnel: ((socket: Deno.Conn) => void) | undefined,
): Promise<Response> {
  const outbound = outboundContext(request, context);
  // A redirect that the caller follows is no leave for a Pool to go to another origin.
  outbound.context.set(REDIRECTED_TO, undefined);
  outbound.context.set(TAKE_TUNNEL, takeTunnel);
  const wasUnsent = unsentTest(outbound.context);
  let response: Response;
  try {
    response = await send(outbound.request, outbound.context);
  } catch (cause) {
    const { signal } = context;
    throw signal.aborted ? signal.reason : gatewayError(cause, wasUnsent(cause));
  }
  if (response.status <= 599 && !isTransferCoded(response)) return response;
  discard(response);
  const what = response.status > 599 ? `the status ${response.status}` : "a transfer coding";
  throw new HttpError(502, `The upstream answered with ${what}`);
}

/** The part of the client's path that the mounts above have taken off. */
function mountPath({ mount, original }: Flow): string {
  if (!mount || !(original instanceof Request)) return "";
  return pathOf(original.url).split("/", mount.split("/").length).join("/");
}

function gatewayError(cause: unknown, unsent: boolean): HttpError {
  // A refusal, or an upload over its limit that the client wrapped, keeps its status.
  const own = [cause, (cause as Error | null)?.cause].find(isHttpError);
  if (own) return own;
  const late = isError(cause) && cause.name.endsWith("TimeoutError");
  const status = isInvalidRequest(cause) ? 400 : late ? 504 : 502;
  // `sent` lets a `retry` or `fallback` above repeat any method after a failed connection.
  return Object.assign(new HttpError(status, undefined, { cause }), { sent: !unsent });
}
