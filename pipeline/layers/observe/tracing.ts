import type { Flow } from "../../flow.ts";
import { isHttpError } from "../../messages/http_error.ts";
import { clientAttributes, serverAttributes } from "../../telemetry/http_attributes.ts";
import { parentContext, traceContextOf } from "../../telemetry/otel.ts";
import { withCarried } from "../../telemetry/propagation.ts";
import { continueTrace } from "../../telemetry/trace_context.ts";
import type { Layer } from "../../types.ts";
import { checkMethods } from "../../util/checks.ts";
import { checkChoice, checkKeys } from "../../util/options.ts";
import { isError } from "../../util/realm.ts";
import { methodLabel, type Observation, observe } from "./observe.ts";

/** The part of an OpenTelemetry span that {@linkcode tracing} uses. */
export interface TracerSpan {
  /** The span's ids. */
  spanContext(): { traceId: string; spanId: string; traceFlags: number };
  /** Adds an attribute. */
  setAttribute(name: string, value: string | number): unknown;
  /** Marks a failure. */
  setStatus(status: { code: number }): unknown;
  /** Records what was thrown. */
  recordException(error: Error): unknown;
  /** Renames the span. */
  updateName(name: string): unknown;
  /** Ends the span. */
  end(): unknown;
}

/** The part of an OpenTelemetry tracer that {@linkcode tracing} uses. */
export interface Tracer {
  /** Runs `run` with a new span as the active one. */
  startActiveSpan<T>(
    name: string,
    options: object,
    context: never,
    run: (span: TracerSpan) => T,
  ): T;
}

/** Options for {@linkcode tracing}. */
export interface TracingOptions {
  /**
   * Whether `url.full` and `url.query` show the values in a query, except those of signed URLs.
   * Otherwise each value is recorded as `REDACTED`.
   * @default {false}
   */
  queryValues?: boolean;
}

// SpanKind and SpanStatusCode of the OpenTelemetry API.
const SERVER = 1, CLIENT = 2, ERROR = 2;
const KNOWN_METHODS = "OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS";

/**
 * Puts a span around each exchange, until its body has ended, with the attributes of
 * OpenTelemetry's HTTP conventions. Inside a Worker the span is a child of the listener's.
 *
 * @example
 * ```ts
 * import { pipeline, tracing } from "@bulkhead/http";
 * import { trace } from "@opentelemetry/api";
 *
 * export default pipeline().use(tracing(trace.getTracer("shop"))).to(() => new Response("hello"));
 * ```
 */
export function tracing(tracer: Tracer, options: TracingOptions = {}): Layer {
  checkMethods("tracer", tracer, ["startActiveSpan"]);
  checkKeys("tracing", options, ["queryValues"]);
  const queryValues = checkChoice("queryValues", options.queryValues ?? false, [true, false]);
  const labelOf = methodLabeller();
  /** How often each call has come by: a `retry` or a redirect above sends it again. */
  const sends = new WeakMap<object, number>();

  return function tracing(request, next, context) {
    const flow = context as Flow;
    const { served, outgoing } = flow;
    const method = labelOf(request.method);
    const name = method === "_OTHER" ? "HTTP" : method;
    const resends = served ? undefined : sends.get(flow.carried);
    if (!served) sends.set(flow.carried, (resends ?? 0) + 1);
    const attributes = Object.fromEntries(
      Object.entries({
        "http.request.method": method,
        "http.request.method_original": method === request.method ? undefined : request.method,
        "http.request.resend_count": resends,
        ...served
          ? serverAttributes(request, flow.remoteAddr, queryValues)
          : clientAttributes(request, queryValues),
      }).filter(([, value]) => value !== undefined),
    );
    const kind = served ? SERVER : CLIENT;
    const parent = parentContext(outgoing) as never;

    return tracer.startActiveSpan(name, { kind, attributes }, parent, (span) => {
      const below = flow.with(continueTrace(outgoing, traceContextOf(span.spanContext())));
      const run = () => next(served ? request : withCarried(request, below.outgoing), below);
      return observe(run, flow, (observation) => {
        if (served && flow.routePattern) {
          span.updateName(`${name} ${flow.routePattern}`);
          span.setAttribute("http.route", flow.routePattern);
        }
        recordOutcome(span, observation, served);
        span.end();
      });
    });
  };
}

/** The conventions let a variable replace the list of methods that are recorded by name. */
function methodLabeller(): (method: string) => string {
  const { state } = Deno.permissions.querySync({ name: "env", variable: KNOWN_METHODS });
  const listed = state === "granted" && Deno.env.get(KNOWN_METHODS);
  if (!listed) return methodLabel;
  const known = listed.split(",").map((method) => method.trim());
  return (method) => known.includes(method) ? method : "_OTHER";
}

function recordOutcome(span: TracerSpan, observation: Observation, served: boolean): void {
  const { state, reason, bytes } = observation;
  // 499 stands for a caller that left before there was a status.
  const isHeadless = state === "cancelled" && observation.status === 499 && bytes === 0;
  const status = isHeadless ? 0 : observation.status;
  if (status) span.setAttribute("http.response.status_code", status);
  // A caller's own cancelling is no error, but its running out of time is. A 4xx is the caller's
  // failure and not the server's, whether it is returned or thrown.
  const broke = state === "failed"
    ? !(served && isHttpError(reason) && status >= 400 && status < 500)
    : isError(reason) && reason.name === "TimeoutError";
  if (!broke && status < (served ? 500 : 400)) return;
  const error = broke && isError(reason) ? reason : undefined;
  span.setStatus({ code: ERROR });
  span.setAttribute("error.type", error?.name ?? (status >= 400 ? String(status) : "_OTHER"));
  if (error) span.recordException(error);
}
