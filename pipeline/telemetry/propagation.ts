import type { Context, ContextInit } from "../context.ts";
import { Flow } from "../flow.ts";
import { copyHeaders, copyRequest } from "../messages/copy.ts";
import { type Carried, carriedHeaders, readCarried } from "./carried.ts";
import { underActiveSpan } from "./otel.ts";

/**
 * Starts the flow of an outbound call, and puts what travels into the request's headers.
 *
 * The new flow has the caller's signal, deadline and config, and can read its local keys; what it
 * sets stays its own. Where the context and the request's headers both have a value, the context's
 * counts, so calling this again further down brings the headers up to date.
 */
export function outboundContext(
  request: Request,
  context?: ContextInit,
): { request: Request; context: Context } {
  if (context === undefined) return { request, context: new Flow(request) };
  const caller = Flow.from(undefined, context);
  const outgoing = underActiveSpan(caller.outgoing);
  const sent = withCarried(request, outgoing);
  let carried: Carried | undefined;
  const flow = new Flow(sent, {
    get signal() {
      return caller.signal;
    },
    get config() {
      return caller.config;
    },
    get carried() {
      return carried ??= merge(readCarried(sent.headers), outgoing);
    },
    waitUntil: (promise) => caller.waitUntil(promise),
    provide: (key) => caller.get(key),
  });
  flow.tracePoints = caller.tracePoints;
  return { request: sent, context: flow };
}

/** The request with these values in its headers: the same object, if they are there already. */
export function withCarried(request: Request, carried: Carried): Request {
  const { requestId, traceparent, deadline, baggage } = carried;
  if (!requestId && !traceparent && deadline === undefined && baggage.length === 0) return request;
  const own = readCarried(request.headers);
  const before = new Map(carriedHeaders(own));
  const after = carriedHeaders(merge(own, carried));
  const changed = after.filter(([name, value]) => before.get(name) !== value);
  if (changed.length === 0) return request;
  const headers = copyHeaders(request);
  if (traceparent && !carried.tracestate) headers.delete("tracestate");
  for (const [name, value] of changed) headers.set(name, value);
  return copyRequest(request, { headers });
}

function merge(own: Carried, context: Carried): Carried {
  const { traceparent, tracestate } = context.traceparent ? context : own;
  const deadline = Math.min(own.deadline ?? Infinity, context.deadline ?? Infinity);
  const names = new Set(context.baggage.map(([name]) => name));
  return {
    requestId: context.requestId ?? own.requestId,
    traceparent,
    tracestate,
    deadline: deadline === Infinity ? undefined : deadline,
    callerDeadline: context.callerDeadline,
    baggage: [...context.baggage, ...own.baggage.filter(([name]) => !names.has(name))],
  };
}
