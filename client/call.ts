/** Reads the arguments of a call: where it goes, what it sends, and what can abort it. */
import { CARRIED_FIELDS } from "../pipeline/carried.ts";
import { invalidRequest } from "../pipeline/client_error.ts";
import type { ContextInit } from "../pipeline/context.ts";
import { type CallInit, resolveUrl } from "../pipeline/fetch.ts";
import { findHeader, type HeaderList, headerList } from "../pipeline/message.ts";
import { show } from "../pipeline/options.ts";
import { outboundContext } from "../pipeline/propagation.ts";
import { trailerSource } from "../pipeline/trailers.ts";
import { basicCredentials } from "./fields.ts";
import { contentOf, contentOfMessage, Outgoing } from "./outgoing.ts";

export type Input = string | URL | Request;

/** A request that is ready for a queue. */
export interface Call {
  /** What its URL named; undefined if it had only a path. */
  origin: string | undefined;
  request: Outgoing;
  signal: AbortSignal | null | undefined;
  contextSignal: AbortSignal | undefined;
}

/** A path is sent as given. Anything else is a URL, resolved against `base`. */
export function callOf(input: Input, init: CallInit, base: string | undefined): Call {
  if (typeof input === "string" && (input[0] === "/" || input === "*")) return callTo(input, init);
  const url = resolveUrl(input instanceof Request ? input.url : input, base);
  if (url.protocol !== "http:" && url.protocol !== "https:") {
    throw invalidRequest(`got a ${show(url.protocol)} URL, wanted http or https`);
  }
  // `search` is empty for a bare question mark, which some servers tell from none.
  const path = url.pathname + (url.search || (/^[^#]*\?/.test(url.href) ? "?" : ""));
  const call = input instanceof Request ? callWith(input, path, init) : callTo(path, init);
  const { headers } = call.request;
  const credentials = basicCredentials(url);
  if (credentials && findHeader(headers, "authorization") === undefined) {
    headers.push(["authorization", credentials]);
  }
  call.origin = url.origin;
  return call;
}

export function callTo(path: string, init: CallInit): Call {
  const request = new Outgoing(init.method ?? "GET", path, init.headers, contentOf(init.body), init);
  return finish(request, init.signal, init.context);
}

function callWith(message: Request, path: string, init: CallInit): Call {
  const { method = message.method, headers = headerList(message), idempotent } = init;
  const { signal = message.signal, trailers = trailerSource(message) } = init;
  const content = contentOf(init.body) ?? contentOfMessage(message);
  const request = new Outgoing(method, path, headers, content, { idempotent, trailers });
  return finish(request, signal, init.context);
}

function finish(request: Outgoing, signal: Call["signal"], context: ContextInit | undefined): Call {
  if (signal && !(signal instanceof AbortSignal)) {
    throw invalidRequest(`got signal ${show(signal)}, wanted an AbortSignal`);
  }
  const contextSignal = context && carry(request.headers, context);
  return { origin: undefined, request, signal, contextSignal };
}

/** Puts what propagates among the headers, and returns the context's signal. */
function carry(headers: HeaderList, caller: ContextInit): AbortSignal {
  const isCarried = ([name]: [string, string]) => CARRIED_FIELDS.includes(name.toLowerCase());
  // Only these fields go through a Request, which would sort and join the others.
  const before = new Request("http://carrier/", { headers: headers.filter(isCarried) });
  const { request: after, context } = outboundContext(before, caller);
  if (after !== before) {
    const others = headers.filter((field) => !isCarried(field));
    headers.splice(0, Infinity, ...others, ...after.headers);
  }
  return context.signal;
}
