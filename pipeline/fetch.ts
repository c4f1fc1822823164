import type { Context, ContextInit } from "./context.ts";
import { layout } from "./deno/layout.ts";
import { keepSource, setLocation } from "./deno/response.ts";
import { type Key, sharedKey } from "./key.ts";
import {
  followRedirects,
  type FollowRedirectsOptions,
  REDIRECTED_TO,
} from "./layers/calling/follow_redirects.ts";
import {
  acceptedCodings,
  DecodingError,
  decompress,
  type DecompressOptions,
} from "./layers/content/decompress.ts";
import { foreignOrigin, invalidRequest, messageOf } from "./messages/client_error.ts";
import { setTrailers, type TrailerSource, trailerSource } from "./messages/trailers.ts";
import { outboundContext } from "./telemetry/propagation.ts";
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

// Taken now: a program may put one of ours in its place, which would then call itself.
const platformFetch = globalThis.fetch;

/**
 * Builds `fetch` on a Transport's `handle`. A path is resolved against `origin`, and a URL must name
 * that or another that it `serves`.
 */
export function createFetch(
  handle: (request: Request, context: Context) => Promise<Response>,
  origin: string | undefined,
  limits: FollowRedirectsOptions & DecompressOptions = {},
  serves: (origin: string) => boolean = () => false,
): Fetch {
  const usual = { redirects: redirectsOf(limits), decoding: decodingOf(limits) };
  return async function fetch(input, init) {
    const redirects = init?.maxRedirects === undefined ? usual.redirects : redirectsOf(init);
    const decoding = init?.maxDecodedSize === undefined ? usual.decoding : decodingOf(init);
    const built = buildRequest(input, init, origin);
    // Such a URL names no peer: the platform reads it.
    if (/^(data|blob):/.test(built.url)) {
      const response = await platformFetch(built);
      await checkIntegrity(response, built.integrity);
      return response;
    }
    if (origin !== undefined && !built.url.startsWith(`${origin}/`)) {
      const named = new URL(built.url).origin;
      if (named !== origin && !serves(named)) throw foreignOrigin(named, origin);
    }
    const { request, context } = outboundContext(built, init?.context);
    if (!layout() && init?.body && !(Symbol.asyncIterator in Object(init.body))) {
      await keepSource(request);
    }
    context.set(CALL_INIT, init);
    context.set(REDIRECTED_TO, undefined);

    const send = (hop = request) => handle(hop, context);
    const follow = (first = request) => Promise.resolve(redirects(first, send, context));
    const response = await decoding(request, follow, context);
    if (request.integrity) await checkIntegrity(response, request.integrity);
    return response.url === "" ? setLocation(response, request.url, false) : response;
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
  const source = input instanceof Request ? input : resolveUrl(input, origin);
  let request: Request;
  try {
    request = new Request(source, init);
  } catch (cause) {
    throw invalidRequest(messageOf(cause), origin, cause);
  }
  const { headers } = request;
  if (!headers.has("accept")) headers.set("accept", "*/*");
  if (!headers.has("user-agent")) headers.set("user-agent", navigator.userAgent);
  if (!headers.has("accept-encoding")) headers.set("accept-encoding", acceptedCodings(headers));
  const trailers = init?.trailers ?? (input instanceof Request ? trailerSource(input) : undefined);
  return trailers ? setTrailers(request, trailers) : request;
}

/** The URL that a caller means. A path stays on `origin`, even one that begins with two slashes. */
export function resolveUrl(input: string | URL, origin: string | undefined): URL {
  const text = String(input);
  // The URL parser would drop or escape these without a word.
  if (/[\r\n\0]/.test(text)) {
    throw invalidRequest(`its URL has a CR, LF or NUL: ${show(text)}`, origin);
  }
  const url = origin && /^[/\\]/.test(text) ? URL.parse(origin + text) : URL.parse(text, origin);
  if (url) return url;
  const wanted = origin ? "a URL or a path" : "an absolute URL";
  throw invalidRequest(`got ${show(text)}, wanted ${wanted}`, origin);
}

/** Subresource Integrity §3.3: the body must match one of the hashes of the strongest kind. */
async function checkIntegrity(response: Response, integrity: string): Promise<void> {
  const hashes = [...integrity.matchAll(/(?:^|\s)sha(256|384|512)-([^\s?]*)/gi)];
  if (hashes.length === 0) return;
  const bits = String(Math.max(...hashes.map((hash) => Number(hash[1]))));
  const digest = await crypto.subtle.digest(`SHA-${bits}`, await response.clone().bytes());
  const actual = btoa(String.fromCharCode(...new Uint8Array(digest)));
  if (hashes.some((hash) => hash[1] === bits && hash[2] === actual)) return;
  await response.body?.cancel();
  throw new DecodingError(`Cannot accept response: got sha${bits}-${actual}, wanted ${integrity}`, {
    code: "INTEGRITY_MISMATCH",
    origin: URL.parse(response.url)?.origin ?? "",
    sent: true,
  });
}
