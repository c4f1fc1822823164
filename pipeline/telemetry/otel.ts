/**
 * The little of OpenTelemetry's API that the package needs, without depending on it. The API and
 * Deno both register under these global symbols, so that copies of the API can work together.
 */
import { writeBaggage } from "./baggage.ts";
import type { Carried } from "./carried.ts";
import {
  continueTrace,
  idsOf,
  isSameTrace,
  limitTracestate,
  stateEntries,
  type TraceContext,
  writeTraceparent,
} from "./trace_context.ts";

const API = Symbol.for("opentelemetry.js.api.1");
const SPAN = Symbol.for("OpenTelemetry Context Key SPAN");

interface SpanContext {
  traceId: string;
  spanId: string;
  traceFlags: number;
  traceState?: { serialize(): string };
}

interface OtelContext {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): OtelContext;
  deleteValue(key: symbol): OtelContext;
}

interface Api {
  context?: { active(): OtelContext; with<T>(context: OtelContext, run: () => T): T };
  propagation?: { extract(context: OtelContext, carrier: object, getter: object): OtelContext };
}

function api(): Api | undefined {
  return (globalThis as { [API]?: Api })[API];
}

/** Whether anything keeps track of an active span. */
export function isTracing(): boolean {
  return api()?.context !== undefined;
}

function contextOf(values: Record<symbol, unknown>): OtelContext {
  return {
    getValue: (key) => values[key],
    setValue: (key, value) => contextOf({ ...values, [key]: value }),
    deleteValue: (key) => contextOf({ ...values, [key]: undefined }),
  };
}

/** A span as headers; none for the all-zero span of a tracer that is switched off. */
export function traceContextOf(span: SpanContext | undefined): TraceContext {
  if (!span || /^0*$/.test(span.traceId)) return {};
  return {
    traceparent: writeTraceparent(span.traceId, span.spanId, span.traceFlags),
    tracestate: limitTracestate(span.traceState?.serialize() ?? ""),
  };
}

function activeSpan(): SpanContext | undefined {
  const span = api()?.context?.active().getValue(SPAN);
  return (span as { spanContext(): SpanContext } | undefined)?.spanContext();
}

export function activeTraceparent(): string | undefined {
  const span = activeSpan();
  return span && traceContextOf(span).traceparent;
}

/** The active span is the nearer parent, unless the flow is in another trace. */
export function underActiveSpan<T extends TraceContext>(flow: T): T {
  const active = traceContextOf(activeSpan());
  if (!active.traceparent) return flow;
  if (flow.traceparent && !isSameTrace(flow.traceparent, active.traceparent)) return flow;
  return { ...flow, ...continueTrace(flow, active) };
}

/** The OpenTelemetry context in which a flow's next span starts. */
export function parentContext({ traceparent, tracestate }: TraceContext): OtelContext {
  const context = api()?.context?.active() ?? contextOf({});
  if (!traceparent || isSameTrace(traceparent, activeTraceparent())) return context;
  return context.setValue(SPAN, remoteSpan(traceparent, tracestate));
}

/**
 * Runs code under the span and baggage that another thread handed over, and under nothing of the
 * request that this thread ran before. Only for when `isTracing`.
 */
export function runInTrace<T>(carried: Carried | undefined, run: () => T): T {
  const { context: manager, propagation } = api()!;
  let context = contextOf({});
  if (propagation && carried?.baggage.length) {
    const baggage = writeBaggage(carried.baggage);
    const get = (_: object, name: string) => name === "baggage" ? baggage : undefined;
    context = propagation.extract(context, {}, { get, keys: () => ["baggage"] });
  }
  if (carried?.traceparent) {
    context = context.setValue(SPAN, remoteSpan(carried.traceparent, carried.tracestate));
  }
  return manager!.with(context, run);
}

const SPAN_METHODS = [
  "setAttribute",
  "setAttributes",
  "addEvent",
  "addLink",
  "addLinks",
  "setStatus",
  "updateName",
  "recordException",
  "end",
];

/** A span of another service or thread. An app may find it active, so it has a span's methods. */
function remoteSpan(traceparent: string, tracestate: string | undefined): object {
  const traceState = tracestate ? traceStateOf(stateEntries(tracestate)) : undefined;
  const context = { ...idsOf(traceparent), traceState, isRemote: true };
  const span: Record<string, unknown> = { spanContext: () => context, isRecording: () => false };
  for (const name of SPAN_METHODS) span[name] = () => span;
  return span;
}

/** The API's TraceState. A key that is set moves to the front. */
function traceStateOf(entries: string[]): object {
  const without = (key: string) => entries.filter((entry) => !entry.startsWith(`${key}=`));
  return {
    get: (key: string) =>
      entries.find((entry) => entry.startsWith(`${key}=`))?.slice(key.length + 1),
    set: (key: string, value: string) => traceStateOf([`${key}=${value}`, ...without(key)]),
    unset: (key: string) => traceStateOf(without(key)),
    serialize: () => entries.join(","),
  };
}
