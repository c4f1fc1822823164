import type { ContextInit } from "./context.ts";
import { layout } from "./deno/layout.ts";
import { type HeaderList, headerList, wholeBody } from "./deno/peek.ts";
import { blobSource, keepSource, setLocation } from "./deno/response.ts";
import { type Key, sharedKey } from "./key.ts";
import {
  followRedirects,
  type FollowRedirectsOptions,
  REDIRECTED_TO,
  SAME_SERVICE,
} from "./layers/calling/follow_redirects.ts";
import {
  acceptedCodings,
  DecodingError,
  decompress,
  type DecompressOptions,
} from "./layers/content/decompress.ts";
import { byteLength } from "./messages/body.ts";
import { foreignOrigin, invalidRequest, messageOf } from "./messages/client_error.ts";
import { REWORD, type Reword, standardError } from "./messages/standard_error.ts";
import { setTrailers, type TrailerSource, trailerSource } from "./messages/trailers.ts";
import { targetsOf } from "./target.ts";
import { outboundContext } from "./telemetry/propagation.ts";
import type { Transport } from "./types.ts";
import { show } from "./util/options.ts";

/** How long a peer may take, in milliseconds. `Infinity` switches a timeout off. */
export interface Timeouts {
  /**
   * For a connection: name lookup, TCP, a proxy's tunnel and TLS together.
   *
   * @default {10000}
   */
  connectTimeout?: number | undefined;
  /**
   * For the response head, from the last progress of the request.
   *
   * @default {300000}
   */
  headersTimeout?: number | undefined;
  /**
   * For each next piece of the response body.
   *
   * @default {300000}
   */
  bodyTimeout?: number | undefined;
  /**
   * For one whole exchange, from the queue to the end of the body. Like the others, it stands still
   * while the caller is the one who is waited for.
   *
   * @default {Infinity}
   */
  totalTimeout?: number | undefined;
}

/** What `request` takes beyond the standard RequestInit. */
export interface CallInit extends RequestInit, Timeouts {
  /** The caller's context. Its signal counts, and what propagates travels as headers. */
  context?: ContextInit | undefined;
  /**
   * Whether the request may be pipelined, and sent again if a kept-alive socket closes under it.
   *
   * @default {true for GET, HEAD, OPTIONS, TRACE, PUT, DELETE and QUERY}
   */
  idempotent?: boolean | undefined;
  /** Gives the trailer fields to send, once the body has gone. */
  trailers?: TrailerSource | undefined;
  /** Called with each 1xx head, such as 103 Early Hints. */
  onInformational?: ((status: number, headers: Headers) => void) | undefined;
}

/** What `fetch` takes beyond the standard RequestInit. */
export interface FetchInit extends CallInit, FollowRedirectsOptions, DecompressOptions {}

/** A function that can stand in for the global `fetch`. */
export type Fetch = (input: string | URL | Request, init?: FetchInit) => Promise<Response>;

/** Takes the options that a Request cannot hold past the layers, to the client below them. */
export const CALL_INIT: Key<CallInit | undefined> = sharedKey("callInit");

/** Where the attempts of one `retry` have gone, so that a BalancedPool below can pick another. */
export const TRIED_UPSTREAMS: Key<Set<string> | undefined> = sharedKey("triedUpstreams");

/** The options of a client that hold for the `fetch` of a pipe over it too. */
export interface FetchTraits {
  readonly standardErrors: boolean;
  readonly fileUrls: boolean;
}

/** Where a client keeps its {@linkcode FetchTraits}. Registered, so that it holds across copies. */
export const FETCH_TRAITS: unique symbol = Symbol.for("bulkhead.fetchTraits");

/** The fields that `fetch` sends, unless the caller has its own. */
export function usualHeaders(ranged: boolean): HeaderList {
  const codings = acceptedCodings(ranged);
  return [["accept", "*/*"], ["user-agent", navigator.userAgent], ["accept-encoding", codings]];
}

/** A `fetch` that can be given the response to its first request, if that has been sent already. */
export type PlainFetch = (
  input: string | URL | Request,
  init?: FetchInit,
  first?: Response,
) => Promise<Response>;

// The URL parser would drop or escape these without a word.
const BREAKS = /[\r\n\0]/;

// Taken now: a program may put one of ours in its place, which would then call itself.
const platformFetch = globalThis.fetch;

/**
 * Builds `fetch` on a Transport's `handle`. A path is resolved against `origin`, and a URL must name
 * that or another that it `serves`.
 */
export function createFetch(
  transport: Transport,
  origin: string | undefined,
  limits: FollowRedirectsOptions & DecompressOptions = {},
  serves?: (origin: string) => boolean,
): PlainFetch {
  const { handle } = transport;
  const usual = { redirects: redirectsOf(limits), decoding: decodingOf(limits) };
  // Looked up when needed, since a lazy target has no client until its first request.
  const has = (trait: keyof FetchTraits) =>
    targetsOf(transport).some((part) =>
      (part as { [FETCH_TRAITS]?: FetchTraits })[FETCH_TRAITS]?.[trait]
    );
  const reword: Reword = (error) => has("standardErrors") ? standardError(error) : error;

  return async function fetch(input, init, first) {
    try {
      const redirects = init?.maxRedirects === undefined ? usual.redirects : redirectsOf(init);
      const decoding = init?.maxDecodedSize === undefined ? usual.decoding : decodingOf(init);
      const built = buildRequest(input, init, origin);
      const { url } = built;
      // Such a URL names no peer: the platform reads it.
      if (/^(data|blob):/.test(url) || (url.startsWith("file:") && has("fileUrls"))) {
        const response = await platformFetch(built);
        await checkIntegrity(response, built.integrity);
        return response;
      }
      if (origin !== undefined && !first && !url.startsWith(`${origin}/`)) {
        const named = new URL(url).origin;
        if (named !== origin && !serves?.(named)) throw foreignOrigin(named, origin);
      }
      // An SDK may pass on a `context` of its own, which the global `fetch` ignores.
      const caller = typeof init?.context === "object" ? init.context ?? undefined : undefined;
      const { request, context } = outboundContext(built, caller);
      if (!layout() && init?.body && !(Symbol.asyncIterator in Object(init.body))) {
        await keepSource(request);
      }
      context.set(CALL_INIT, init);
      context.set(REDIRECTED_TO, undefined);
      context.set(REWORD, reword);
      if (first && origin !== undefined) context.set(SAME_SERVICE, serves);

      const send = (hop = request) =>
        first && hop === request ? Promise.resolve(first) : handle(hop, context);
      const follow = (start = request) => Promise.resolve(redirects(start, send, context));
      const response = await decoding(request, follow, context);
      if (request.integrity) await checkIntegrity(response, request.integrity);
      return response.url === "" ? setLocation(response, request.url, false) : response;
    } catch (error) {
      throw reword(error);
    }
  };
}

function redirectsOf({ maxRedirects }: FollowRedirectsOptions) {
  return followRedirects({ maxRedirects });
}

function decodingOf({ maxDecodedSize }: DecompressOptions) {
  return decompress({ maxDecodedSize });
}

function buildRequest(
  input: string | URL | Request,
  init: FetchInit | undefined,
  origin: string | undefined,
): Request {
  const source = input instanceof Request ? input : locate(tidyUrl(String(input)), origin);
  let request: Request;
  try {
    request = new Request(source, init);
  } catch (cause) {
    throw invalidRequest(messageOf(cause), origin, cause);
  }
  const { headers } = request;
  if (headerList(request).length > 0) dropMisleading(request);
  for (const [name, value] of usualHeaders(headers.has("range"))) {
    if (!headers.has(name)) headers.set(name, value);
  }
  const trailers = init?.trailers ?? (input instanceof Request ? trailerSource(input) : undefined);
  return trailers ? setTrailers(request, trailers) : request;
}

/** Without the line breaks that can split no request: at its ends, and anywhere in a data URL. */
function tidyUrl(text: string): string {
  if (!/[\r\n]/.test(text)) return text;
  return /^\s*data:/i.test(text) ? text.replace(/[\r\n]/g, "") : text.trim();
}

/** Without an origin, a URL is relative to `--location`, as for the global `fetch`. */
function locate(text: string, origin: string | undefined): URL {
  const page = origin === undefined ? globalThis.location?.href : undefined;
  const onPage = page?.startsWith("http") && !BREAKS.test(text) && URL.parse(text, page);
  return onPage || resolveUrl(text, origin);
}

/**
 * Drops framing fields that cannot be true, as when they were copied from another message. The
 * global `fetch` ignores them, where `request` refuses them.
 */
function dropMisleading(request: Request): void {
  const { headers } = request;
  const whole = wholeBody(request);
  const declared = headers.get("content-length");
  if (declared !== null) {
    const size = whole === undefined ? blobSource(request)?.size : byteLength(whole);
    const holds = /^\d{1,15}$/.test(declared) && (size === undefined || size === Number(declared));
    if (!holds) headers.delete("content-length");
  }
  if (whole === null || headers.get("transfer-encoding") === "identity") {
    headers.delete("transfer-encoding");
  }
  if (headers.get("host")?.includes(",")) headers.delete("host");
}

/** The URL that a caller means. A path stays on `origin`, even one that begins with two slashes. */
export function resolveUrl(input: string | URL, origin: string | undefined): URL {
  const text = String(input);
  if (BREAKS.test(text)) {
    throw invalidRequest(`its URL has a CR, LF or NUL: ${show(text)}`, origin);
  }
  const url = origin && /^[/\\]/.test(text) ? URL.parse(origin + text) : URL.parse(text, origin);
  if (url) return url;
  const wanted = origin ? "a URL or a path" : "an absolute URL";
  throw invalidRequest(`got ${show(text)}, wanted ${wanted}`, origin);
}

/** A digest may be written in base64 or base64url, with or without padding. */
function bareDigest(text: string): string {
  return text.replaceAll("-", "+").replaceAll("_", "/").replace(/={1,2}$/, "");
}

/** Subresource Integrity §3.3: the body must match one of the hashes of the strongest kind. */
async function checkIntegrity(response: Response, integrity: string): Promise<void> {
  const hashes = [...integrity.matchAll(/(?:^|\s)sha(256|384|512)-([^\s?]*)/gi)];
  if (hashes.length === 0) return;
  const bits = String(Math.max(...hashes.map((hash) => Number(hash[1]))));
  const digest = await crypto.subtle.digest(`SHA-${bits}`, await response.clone().bytes());
  const actual = btoa(String.fromCharCode(...new Uint8Array(digest)));
  if (hashes.some((hash) => hash[1] === bits && bareDigest(hash[2]!) === bareDigest(actual))) {
    return;
  }
  await response.body?.cancel();
  throw new DecodingError(`Cannot accept response: got sha${bits}-${actual}, wanted ${integrity}`, {
    code: "INTEGRITY_MISMATCH",
    origin: URL.parse(response.url)?.origin ?? "",
    sent: true,
  });
}
