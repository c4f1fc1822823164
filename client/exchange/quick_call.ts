/**
 * The fast path of `fetch`. Most calls have simple arguments, and get a response with nothing to
 * follow or decode. For those it saves a Request with its signal, a Flow, two layers and parsing the
 * URL twice more: over half of the time of a small call.
 *
 * It decides nothing of its own. Whatever is unusual or invalid takes the plain path, and so does
 * the rest of a call whose response needs more.
 */
import { findHeader, headerList, mayAbort, wholeBody } from "../../pipeline/deno/peek.ts";
import { type FetchInit, resolveUrl, usualHeaders } from "../../pipeline/fetch.ts";
import { isRedirect } from "../../pipeline/layers/calling/follow_redirects.ts";
import { trailerSource } from "../../pipeline/messages/trailers.ts";
import { type Call, callTo, callWith, type Input, targetOf } from "./call.ts";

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
// Options that SDKs spell out, with the value that changes nothing.
const DEFAULTS = new Map([["redirect", "follow"], ["duplex", "half"]]);
const WITHOUT_BODY = ["GET", "HEAD"];
const WITH_BODY = ["POST", "PUT", "PATCH", "DELETE"];

/** Undefined if the arguments need the plain path. Nothing of them is used up either way. */
export function quickCall(
  input: Input,
  init: FetchInit,
  base: string | undefined,
): QuickCall | undefined {
  const message = input instanceof Request ? input : undefined;
  const known = message ? isUsual(message) : typeof input === "string" || input instanceof URL;
  if (!known || !isSimple(init)) return undefined;
  try {
    const url = resolveUrl(message?.url ?? input as string | URL, base);
    const { href, origin } = url;
    // Neither another scheme, nor credentials.
    if (!href.startsWith("http") || !href.startsWith(`${origin}/`)) return undefined;
    const path = targetOf(url);
    const quiet = message && init.signal === undefined && !mayAbort(message);
    const call = (message
      ? callWith(message, path, quiet ? { ...init, signal: null } : init)
      : callTo(path, init)) as QuickCall;
    const { method, headers, host, body } = call.request;
    const fits = WITHOUT_BODY.includes(method) ? body === null : WITH_BODY.includes(method);
    if (!fits || host !== undefined) {
      return undefined;
    }
    for (const field of usualHeaders(findHeader(headers, "range") !== undefined)) {
      if (findHeader(headers, field[0]) === undefined) {
        headers.push(field);
      }
    }
    call.origin = origin;
    call.url = href;
    return call;
  } catch {
    return undefined;
  }
}

/** Whether this Request says no more than simple options could. */
function isUsual(request: Request): boolean {
  // A served request is of a subclass, and has the bytes of its URL as they came.
  return Object.getPrototypeOf(request) === Request.prototype && !Object.hasOwn(request, "url") &&
    wholeBody(request) !== undefined && request.redirect === "follow" && !request.integrity &&
    (request.cache ?? "default") === "default" && !trailerSource(request);
}

function isSimple(init: FetchInit): boolean {
  if (!isRecord(init)) return false;
  for (const name in init) {
    const value = init[name as keyof FetchInit];
    if (!SHARED_OPTIONS.has(name) && value !== undefined && value !== DEFAULTS.get(name)) {
      return false;
    }
  }
  const { method, headers, body = null } = init;
  const listed = headers === undefined || isRecord(headers) || headers instanceof Headers ||
    Array.isArray(headers);
  const inMemory = body === null || typeof body === "string" ||
    (body instanceof Uint8Array && body.buffer instanceof ArrayBuffer);
  return method !== null && listed && inMemory;
}

function isRecord(value: unknown): boolean {
  return typeof value === "object" && value !== null &&
    Object.getPrototypeOf(value) === Object.prototype;
}

/** Leaves a Request's body used, as `fetch` does when it sends it. */
export function useUpBody(request: Request, init: FetchInit): void {
  const whole = (init.body ?? null) === null ? wholeBody(request) : null;
  // Read in the form that it has, which converts nothing.
  if (whole !== null) void (typeof whole === "string" ? request.text() : request.bytes());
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
