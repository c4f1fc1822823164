/**
 * The little of OpenTelemetry's API that the package needs, without depending on it. The API and
 * Deno both register under these global symbols, so that copies of the API can work together.
 */
const API = Symbol.for("opentelemetry.js.api.1");
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");

interface SpanIds {
  traceId: string;
  spanId: string;
  traceFlags: number;
}

interface OtelContext {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): OtelContext;
  deleteValue(key: symbol): OtelContext;
}

function activeContext(): OtelContext | undefined {
  return (globalThis as { [API]?: { context?: { active(): OtelContext } } })[API]?.context
    ?.active();
}

function contextOf(values: Record<symbol, unknown>): OtelContext {
  return {
    getValue: (key) => values[key],
    setValue: (key, value) => contextOf({ ...values, [key]: value }),
    deleteValue: (key) => contextOf({ ...values, [key]: undefined }),
  };
}

/** A span as a `traceparent`; undefined for the all-zero span of a tracer that is switched off. */
export function traceparentOf({ traceId, spanId, traceFlags }: SpanIds): string | undefined {
  if (/^0*$/.test(traceId)) return undefined;
  return `00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, "0")}`;
}

export function activeTraceparent(): string | undefined {
  const span = activeContext()?.getValue(SPAN) as { spanContext(): SpanIds } | undefined;
  return span && traceparentOf(span.spanContext());
}

/** The active span if it is in the flow's trace, as it is then the nearer parent; else the flow's. */
export function nearestParent(traceparent: string | undefined): string | undefined {
  const active = activeTraceparent();
  return !traceparent || active?.startsWith(traceparent.slice(0, 35)) ? active : traceparent;
}

/** The OpenTelemetry context in which a flow's next span starts. */
export function parentContext(traceparent: string | undefined): OtelContext {
  const context = activeContext() ?? contextOf({});
  const parent = nearestParent(traceparent);
  if (parent === undefined || parent === activeTraceparent()) return context;
  const [, traceId, spanId, flags = ""] = parent.split("-");
  const ids = { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true };
  return context.setValue(SPAN, { spanContext: () => ids, isRecording: () => false });
}
