/**
 * The fast path of `fetch`. Most calls have simple arguments, and get a response with nothing to
 * follow or decode. For those it saves a Request with its signal, a Flow, two layers and parsing the
 * URL twice more: over half of the time of a small call.
 *
 * It decides nothing of its own. Whatever is unusual or invalid takes the plain path, and so does
 * the rest of a call whose response needs more.
 */
import { findHeader, headerList, wholeBody } from "../../pipeline/deno/peek.ts";
import { type FetchInit, resolveUrl, usualHeaders } from "../../pipeline/fetch.ts";
import { isRedirect } from "../../pipeline/layers/calling/follow_redirects.ts";
import { trailerSource } from "../../pipeline/messages/trailers.ts";
import { type Call, callOf, type Input, targetOf } from "./call.ts";

/** The call of a `fetch`, and the URL that it is for. */
export interface QuickCall extends Call {
  origin: string;
  url: string;
}

// The options that mean the same to `request` as to `fetch`.
const SHARED_OPTIONS = new Set([
  "method",
  "headers",
  "body",
  "signal",
  "idempotent",
  "connectTimeout",
  "headersTimeout",
  "bodyTimeout",
  "totalTimeout",
]);
const WITHOUT_BODY = ["GET", "HEAD"];
const WITH_BODY = ["POST", "PUT", "PATCH", "DELETE"];

/** Undefined if the arguments need the plain path. Nothing of them is used up either way. */
export function quickCall(
  input: Input,
  init: FetchInit,
  base: string | undefined,
): QuickCall | undefined {
  if (input instanceof Request) {
    const own = isRecord(init) && Object.keys(init).length === 0 && simpleInit(input);
    return own ? quickCall(input.url, own, base) : undefined;
  }
  if (!(typeof input === "string" || input instanceof URL) || !isSimple(init)) return undefined;
  try {
    const url = resolveUrl(input, base);
    const { href, origin } = url;
    // Neither another scheme, nor credentials.
    if (!href.startsWith("http") || !href.startsWith(`${origin}/`)) return undefined;
    const call = callOf(targetOf(url), init, base) as QuickCall;
    const { headers, host } = call.request;
    if (host !== undefined) return undefined;
    for (const field of usualHeaders(findHeader(headers, "range") !== undefined)) {
      if (findHeader(headers, field[0]) === undefined) headers.push(field);
    }
    call.origin = origin;
    call.url = href;
    return call;
  } catch {
    return undefined;
  }
}

/** The options that say all that this Request does, if there are such. */
function simpleInit(request: Request): FetchInit | undefined {
  // A served request is of a subclass, and has the bytes of its URL as they came.
  const isPlain = Object.getPrototypeOf(request) === Request.prototype &&
    !Object.hasOwn(request, "url") && wholeBody(request) === null;
  const isUsual = isPlain && request.redirect === "follow" && !request.integrity &&
    (request.cache ?? "default") === "default" && !trailerSource(request);
  if (!isUsual) return undefined;
  return { method: request.method, headers: request.headers, signal: request.signal };
}

function isSimple(init: FetchInit): boolean {
  if (!isRecord(init)) return false;
  for (const name in init) if (!SHARED_OPTIONS.has(name)) return false;
  const { method = "GET", headers, body = null } = init;
  const listed = headers === undefined || isRecord(headers) || headers instanceof Headers;
  const inMemory = body === null || typeof body === "string" ||
    (body instanceof Uint8Array && body.buffer instanceof ArrayBuffer);
  return listed && (WITHOUT_BODY.includes(method) ? body === null : WITH_BODY.includes(method)) &&
    inMemory;
}

function isRecord(value: unknown): boolean {
  return typeof value === "object" && value !== null &&
    Object.getPrototypeOf(value) === Object.prototype;
}

/** Whether `fetch` would hand this response on as it is. */
export function isFinal(response: Response): boolean {
  return !isRedirect(response.status) &&
    findHeader(headerList(response), "content-encoding") === undefined;
}

/** The options for the plain path to go on with. The caller may have changed its own by now. */
export function initOf({ request, signal }: QuickCall, init: FetchInit): FetchInit {
  const { method, headers, body } = request;
  return { ...init, method, headers, body: body as BodyInit | null, signal };
}
