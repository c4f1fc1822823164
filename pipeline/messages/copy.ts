/**
 * Copies of a message with some parts changed. A body in memory stays in memory, a stream is
 * handed on and not teed, and a known length and the trailers go with it.
 */
import { headerList, streamLength, wholeBody } from "../deno/peek.ts";
import { OWNER } from "../deno/request.ts";
import { blobSource, receivedResponse, setLocation } from "../deno/response.ts";
import { setTrailers, trailerSource } from "./trailers.ts";

export type Body = string | Uint8Array | Blob | ReadableStream<Uint8Array> | null;

export interface RequestChanges {
  url?: string;
  headers?: Headers;
  body?: Body;
  signal?: AbortSignal;
  redirect?: RequestRedirect;
}

export interface ResponseChanges {
  status?: number;
  headers?: Headers;
  body?: Body;
}

/** A message's headers, free to be changed. */
export function copyHeaders(message: Request | Response): Headers {
  const headers = new Headers(headerList(message) as [string, string][]);
  const length = wholeBody(message) === undefined ? streamLength(message) : undefined;
  if (length !== undefined) headers.set("content-length", String(length));
  return headers;
}

function bodyOf(message: Request | Response): Body {
  const whole = wholeBody(message);
  return whole === undefined ? blobSource(message) ?? message.body : whole;
}

function withTrailers<T extends Request | Response>(copy: T, original: T): T {
  const source = trailerSource(original);
  return source ? setTrailers(copy, source) : copy;
}

export function copyRequest(request: Request, changes: RequestChanges = {}): Request {
  const { url, headers = copyHeaders(request), body = bodyOf(request), ...rest } = changes;
  if (!changes.headers && body === null && headers.has("upgrade")) {
    // `Deno.upgradeWebSocket` needs the connection behind the original, which no copy has.
    // The signal is read here, since Deno would make a second one, and then never shut down.
    const own = { signal: request.signal, ...changes };
    return Object.create(request, Object.getOwnPropertyDescriptors(own));
  }
  const init = { headers, body: body as BodyInit | null, ...rest };
  const copy = url === undefined ? new Request(request, init) : new Request(url, {
    method: request.method,
    redirect: request.redirect,
    signal: request.signal,
    credentials: request.credentials,
    cache: request.cache,
    // The constructor takes that cache mode with no other.
    ...(request.cache === "only-if-cached" && { mode: "same-origin" }),
    ...init,
  });
  // The constructor adds escapes, and a proxy below must send the client's own bytes.
  const value = url ?? request.url;
  if (copy.url !== value) Object.defineProperty(copy, "url", { value });
  // Under `serve()` that is all that `Deno.upgradeWebSocket` needs of the original.
  if (OWNER in request) Object.defineProperty(copy, OWNER, { value: request[OWNER] });
  return withTrailers(copy, request);
}

export function copyResponse(response: Response, changes: ResponseChanges = {}): Response {
  const { status = response.status, headers = copyHeaders(response) } = changes;
  const { body = bodyOf(response) } = changes;
  const statusText = status === response.status ? response.statusText : "";
  // The constructor would give a string a Content-Type that the original does not have.
  const isUntyped = !changes.body && typeof body === "string" && !headers.has("content-type");
  let copy = new Response(isUntyped ? new TextEncoder().encode(body) : body as BodyInit | null, {
    status: Math.min(status, 599),
    statusText,
    headers,
  });
  // The constructor takes neither a URL nor the statuses past 599 that some servers send.
  if (status > 599) {
    copy = receivedResponse({ status, statusText, headers: [...headers] }, copy.body, "");
  }
  if (response.url) setLocation(copy, response.url, response.redirected);
  return withTrailers(copy, response);
}

/** Changes a response's headers: in place where that is allowed and safe, else in a copy. */
export function editHeaders(response: Response, edit: (headers: Headers) => void): Response {
  if (response.status === 101) return response;
  // One without a body can be returned again and again, and must not keep this flow's headers.
  if (wholeBody(response) !== null) {
    try {
      edit(response.headers);
      return response;
    } catch { /* Immutable. An error of the edit's own is thrown again below. */ }
  }
  const copy = copyResponse(response);
  edit(copy.headers);
  return copy;
}
