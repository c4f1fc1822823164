import { type BaggageEntry, readBaggage, writeBaggage } from "./baggage.ts";
import { limitTracestate, readTraceparent } from "./trace_context.ts";

export { checkBaggage } from "./baggage.ts";

/**
 * The part of a context that travels: into a Worker as it is, and to another service as headers.
 * It is plain JSON.
 */
export interface Carried {
  requestId?: string;
  traceparent?: string;
  tracestate?: string;
  /** Milliseconds since the epoch. Between services it travels as the time left. */
  deadline?: number;
  /** The deadline that came from outside, before any layer of this service narrowed it. */
  callerDeadline?: number;
  baggage: BaggageEntry[];
  /**
   * Who an authentication layer has admitted, as JSON. It crosses only into Workers: no header is
   * read into it or written from it.
   */
  identity?: string;
}

export const REQUEST_ID = /^[\w.:=+/@-]{1,128}$/;

/** Reads what a caller sent. Whatever is malformed or over its bound is left out. */
export function readCarried(headers: Headers): Carried {
  const carried: Carried = { baggage: readBaggage(headers.get("baggage") ?? "") };
  const id = headers.get("x-request-id") ?? "";
  if (REQUEST_ID.test(id)) carried.requestId = id;
  const traceparent = readTraceparent(headers.get("traceparent") ?? "");
  if (traceparent) {
    carried.traceparent = traceparent;
    const tracestate = limitTracestate(headers.get("tracestate") ?? "");
    if (tracestate) carried.tracestate = tracestate;
  }
  const left = headers.get("x-request-timeout") ?? "";
  if (/^\d{1,9}$/.test(left)) carried.deadline = carried.callerDeadline = Date.now() + Number(left);
  return carried;
}

/** The fields that {@linkcode carriedHeaders} writes. */
export const CARRIED_FIELDS: readonly string[] = [
  "x-request-id",
  "traceparent",
  "tracestate",
  "x-request-timeout",
  "baggage",
];

/** The headers that take a context to another service. */
export function carriedHeaders(carried: Carried): [string, string][] {
  const headers: [string, string][] = [];
  if (carried.requestId) headers.push(["x-request-id", carried.requestId]);
  if (carried.traceparent) headers.push(["traceparent", carried.traceparent]);
  if (carried.tracestate) headers.push(["tracestate", carried.tracestate]);
  if (carried.deadline !== undefined) {
    const left = Math.max(0, Math.round(carried.deadline - Date.now()));
    headers.push(["x-request-timeout", String(left)]);
  }
  const baggage = writeBaggage(carried.baggage);
  if (baggage) headers.push(["baggage", baggage]);
  return headers;
}
