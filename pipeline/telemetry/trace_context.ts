/** The `traceparent` and `tracestate` headers of W3C Trace Context. */

/** A place in a trace. */
export interface TraceContext {
  traceparent?: string;
  tracestate?: string;
}

const TRACEPARENT =
  /^(?!ff|00.{54})([\da-f]{2})-((?!0{32})[\da-f]{32})-((?!0{16})[\da-f]{16})-([\da-f]{2})(?:-|$)/;
const SAMPLED = 1;
const RANDOM = 2;

// §3.3.1.5.
const MAX_STATE_BYTES = 512;
const MAX_STATE_ENTRIES = 32;
const LARGE_ENTRY = 128;

/** §3.2.4: a later version may add fields and flags, and is passed on as version 00. */
export function readTraceparent(header: string): string | undefined {
  const [, version, traceId = "", spanId = "", flags = ""] = TRACEPARENT.exec(header) ?? [];
  if (version === undefined) return undefined;
  return version === "00" ? header : writeTraceparent(traceId, spanId, parseInt(flags, 16));
}

/** Flags that have no meaning yet are sent as zero. */
export function writeTraceparent(traceId: string, spanId: string, flags: number): string {
  return `00-${traceId}-${spanId}-0${flags & (SAMPLED | RANDOM)}`;
}

/** The parts of a `traceparent` that is known to be well formed. */
export function idsOf(
  traceparent: string,
): { traceId: string; spanId: string; traceFlags: number } {
  const [, traceId = "", spanId = "", flags = ""] = traceparent.split("-");
  return { traceId, spanId, traceFlags: parseInt(flags, 16) };
}

export function isSameTrace(one: string, other: string | undefined): boolean {
  return other?.startsWith(one.slice(0, 35)) ?? false;
}

/**
 * The place of a span that goes on from `parent`. Within one trace it keeps the parent's random
 * flag, and its state unless the span has one; a new trace keeps neither (§3.4).
 */
export function continueTrace(
  parent: TraceContext,
  { traceparent, tracestate }: TraceContext,
): TraceContext {
  if (!traceparent) return { traceparent: parent.traceparent, tracestate: parent.tracestate };
  if (!isSameTrace(traceparent, parent.traceparent)) return { traceparent, tracestate };
  const { traceId, spanId, traceFlags } = idsOf(traceparent);
  const flags = traceFlags & SAMPLED | idsOf(parent.traceparent!).traceFlags & RANDOM;
  return {
    traceparent: writeTraceparent(traceId, spanId, flags),
    tracestate: tracestate ?? parent.tracestate,
  };
}

export function stateEntries(tracestate: string): string[] {
  return tracestate.split(",").map((entry) => entry.trim()).filter(Boolean);
}

/** A `tracestate` within its bounds. Whole entries go: the large ones first, then the last. */
export function limitTracestate(header: string): string | undefined {
  const entries = stateEntries(header);
  if (entries.length === 0) return undefined;
  if (entries.length <= MAX_STATE_ENTRIES && header.length <= MAX_STATE_BYTES) return header;
  entries.splice(MAX_STATE_ENTRIES);
  while (entries.join(",").length > MAX_STATE_BYTES) {
    // An index of -1 is the last entry.
    entries.splice(entries.findLastIndex(({ length }) => length > LARGE_ENTRY), 1);
  }
  return entries.join(",") || undefined;
}
