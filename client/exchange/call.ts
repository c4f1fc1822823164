/** Reads the arguments of a call: where it goes, what it sends, and what can abort it. */
import type { ContextInit } from "../../pipeline/context.ts";
import { findHeader, type HeaderList, headerList } from "../../pipeline/deno/peek.ts";
import { CALL_INIT, type CallInit, resolveUrl, TRIED_UPSTREAMS } from "../../pipeline/fetch.ts";
import { Flow } from "../../pipeline/flow.ts";
import { REDIRECTED_TO } from "../../pipeline/layers/calling/follow_redirects.ts";
import { invalidRequest } from "../../pipeline/messages/client_error.ts";
import { basicCredentials, listOf } from "../../pipeline/messages/field_syntax.ts";
import { queryOf, rawPathOf } from "../../pipeline/messages/request_target.ts";
import { trailerSource } from "../../pipeline/messages/trailers.ts";
import { CARRIED_FIELDS } from "../../pipeline/telemetry/carried.ts";
import { outboundContext } from "../../pipeline/telemetry/propagation.ts";
import { show } from "../../pipeline/util/options.ts";
import { checkOrigin } from "../options.ts";
import type { DispatchOptions } from "../types.ts";
import { contentOf, contentOfMessage, Outgoing } from "./outgoing.ts";

export type Input = string | URL | Request;

/** A request that is ready for a queue. */
export interface Call {
  /** What its URL named; undefined if it had only a path. */
  origin: string | undefined;
  request: Outgoing;
  signal: AbortSignal | null | undefined;
  contextSignal: AbortSignal | undefined;
  /** Where the earlier attempts of a `retry` went. */
  triedUpstreams?: Set<string> | undefined;
}

/** A path is sent as given. Anything else is a URL, resolved against `base`. */
export function callOf(input: Input, init: CallInit, base: string | undefined): Call {
  if (typeof input === "string" && (input[0] === "/" || input === "*")) return callTo(input, init);
  if (input instanceof Request) return callAt(input.url, input, init, base);
  return callAt(input, undefined, init, base);
}

function callAt(
  location: string | URL,
  message: Request | undefined,
  init: CallInit,
  base: string | undefined,
): Call {
  const url = resolveUrl(location, base);
  if (url.protocol !== "http:" && url.protocol !== "https:") {
    const hint = url.protocol === "file:" ? "; fetch reads files with the option fileUrls" : "";
    throw invalidRequest(`got a ${show(url.protocol)} URL, wanted http or https${hint}`);
  }
  // A served Request's text may hold bytes that the parser would escape.
  const path = targetOf(url, message?.url);
  const call = message ? callWith(message, path, init) : callTo(path, init);
  const { headers } = call.request;
  const credentials = basicCredentials(url);
  if (credentials && findHeader(headers, "authorization") === undefined) {
    headers.push(["authorization", credentials]);
  }
  call.origin = url.origin;
  return call;
}

/** The path and query of a request line (RFC 9112 §3.2.1), with the bytes of `text`. */
export function targetOf(url: URL, text: string = url.href): string {
  return (rawPathOf(text) ?? url.pathname) + queryOf(text);
}

/** The call of `handle`, with the options that `fetch` left in the context. */
export function handledCall(
  request: Request,
  context: ContextInit | undefined,
): { call: Call; init: CallInit; flow: Flow; redirected: boolean } {
  if (!(request instanceof Request)) throw invalidRequest(`got ${show(request)}, wanted a Request`);
  const flow = Flow.from(request, context);
  const init = flow.get(CALL_INIT) ?? {};
  const first = flow.original === request;
  // A layer may have changed what travels since the headers were written.
  const sent = first && !flow.handover ? request : outboundContext(request, flow).request;
  // On a unix socket, `Deno.serve` gives URLs a scheme of its own.
  const url = sent.url.replace(/^http\+\w+:\/\/[^/]*/, "http://localhost");
  const signal = first ? null : request.signal;
  const call = callAt(url, sent, { idempotent: init.idempotent, signal }, undefined);
  call.contextSignal = flow.signal;
  call.triedUpstreams = flow.get(TRIED_UPSTREAMS);
  return { call, init, flow, redirected: flow.get(REDIRECTED_TO) === call.origin };
}

export function dispatchCall(options: DispatchOptions): Call {
  const call = callTo(options?.path, options ?? {});
  if (call.request.method === "CONNECT") throw invalidRequest("got CONNECT: use connect() for it");
  if (options.origin !== undefined) call.origin = checkOrigin("origin", options.origin);
  return call;
}

/** RFC 9110 §7.8. */
export function upgradeCall(
  input: string | URL,
  protocol: string,
  init: CallInit,
  base: string | undefined,
): Call {
  if (typeof protocol !== "string" || !/^[!-~][ -~]*$/.test(protocol)) {
    throw invalidRequest(`got protocol ${show(protocol)}, wanted a name such as "websocket"`);
  }
  const call = callOf(input, { ...init, body: null }, base);
  const { headers } = call.request;
  const named = headers.some(([name, value]) =>
    name.toLowerCase() === "connection" && listOf(value).includes("upgrade")
  );
  if (!named) headers.push(["connection", "upgrade"]);
  if (findHeader(headers, "upgrade") === undefined) headers.push(["upgrade", protocol]);
  call.request.tunnel = true;
  return call;
}

/** RFC 9110 §9.3.6. */
export function connectCall(target: string, init: CallInit & Partial<DispatchOptions>): Call {
  const call = callTo(target, { ...init, method: "CONNECT", body: null });
  if (init.origin !== undefined) call.origin = checkOrigin("origin", init.origin);
  call.request.tunnel = true;
  return call;
}

export function callTo(path: string, init: CallInit): Call {
  const request = new Outgoing(
    init.method ?? "GET",
    path,
    init.headers,
    contentOf(init.body),
    init,
  );
  return finish(request, init.signal, init.context);
}

export function callWith(message: Request, path: string, init: CallInit): Call {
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
