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
  baggage: [name: string, value: string][];
  /**
   * Who an authentication layer has admitted, as JSON. It crosses only into Workers: no header is
   * read into it or written from it.
   */
  identity?: string;
}

// W3C Baggage §3.3.2 asks that this much is passed on; more is dropped.
const MAX_BAGGAGE_ENTRIES = 64;
const MAX_BAGGAGE_BYTES = 8192;
// W3C Trace Context §3.3.1.5.
const MAX_TRACESTATE_BYTES = 512;
export const REQUEST_ID = /^[\w.:=+/@-]{1,128}$/;
// W3C Trace Context §3.2.4: a later version may add fields, and is passed on as version 00.
const TRACEPARENT =
  /^(?!ff|00.{54})[\da-f]{2}(-(?!0{32})[\da-f]{32}-(?!0{16})[\da-f]{16}-[\da-f]{2})(?:-|$)/;
const BAGGAGE_ENTRY = /^\s*([\w!#$%&'*+.^`|~-]+)\s*=\s*([^\s;]*)/;

/** Reads what a caller sent. Whatever is malformed or over its bound is left out. */
export function readCarried(headers: Headers): Carried {
  const carried: Carried = { baggage: readBaggage(headers.get("baggage") ?? "") };
  const id = headers.get("x-request-id") ?? "";
  if (REQUEST_ID.test(id)) carried.requestId = id;
  const parent = TRACEPARENT.exec(headers.get("traceparent") ?? "");
  if (parent) {
    carried.traceparent = `00${parent[1]}`;
    const state = headers.get("tracestate");
    if (state && state.length <= MAX_TRACESTATE_BYTES) carried.tracestate = state;
  }
  const left = headers.get("x-request-timeout") ?? "";
  if (/^\d{1,9}$/.test(left)) carried.deadline = carried.callerDeadline = Date.now() + Number(left);
  return carried;
}

function readBaggage(header: string): Carried["baggage"] {
  if (header === "") return [];
  const entries = new Map<string, string>();
  let bytes = -1;
  for (const text of header.split(",", MAX_BAGGAGE_ENTRIES)) {
    if ((bytes += text.length + 1) > MAX_BAGGAGE_BYTES) break;
    const [, name, value = ""] = BAGGAGE_ENTRY.exec(text) ?? [];
    try {
      if (name) entries.set(name, decodeURIComponent(value));
    } catch { /* Not percent-encoded UTF-8. */ }
  }
  return [...entries];
}

function member([name, value]: [string, string]): string {
  return `${name}=${encodeURIComponent(value.toWellFormed())}`;
}

/** Refuses an entry that the next service would have to drop. */
export function checkBaggage(name: string, value: string): void {
  const { length } = member([name, value]);
  if (length <= MAX_BAGGAGE_BYTES) return;
  throw new RangeError(
    `Cannot set ${name}: it takes ${length} bytes as baggage, which holds ${MAX_BAGGAGE_BYTES}`,
  );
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

/** Encoding can triple an entry, and the flow may have added some, so the bounds apply again. */
function writeBaggage(entries: Carried["baggage"]): string {
  let bytes = -1;
  return entries.slice(0, MAX_BAGGAGE_ENTRIES).map(member)
    .filter((text) => (bytes += text.length + 1) <= MAX_BAGGAGE_BYTES).join(",");
}
