import type { Flow } from "../../flow.ts";
import { parentContext, traceparentOf } from "../../telemetry/otel.ts";
import { withCarried } from "../../telemetry/propagation.ts";
import type { Layer } from "../../types.ts";
import { checkMethods } from "../../util/checks.ts";
import { methodLabel, observe } from "./observe.ts";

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

// SpanKind and SpanStatusCode of the OpenTelemetry API.
const SERVER = 1, CLIENT = 2, ERROR = 2;

/**
 * Puts a span around each exchange, until its body has ended. Inside a Worker the span goes on from
 * the listener's, so the spans that Deno makes on both threads are one trace.
 *
 * @example
 * ```ts
 * import { pipeline, tracing } from "@bulkhead/http";
 * import { trace } from "@opentelemetry/api";
 *
 * export default pipeline().use(tracing(trace.getTracer("shop"))).to(() => new Response("hello"));
 * ```
 */
export function tracing(tracer: Tracer): Layer {
  checkMethods("tracer", tracer, ["startActiveSpan"]);

  return function tracing(request, next, context) {
    const flow = context as Flow;
    const { served } = flow;
    const method = methodLabel(request.method);
    const name = method === "_OTHER" ? "HTTP" : method;
    const url = URL.parse(request.url);
    const attributes = {
      "http.request.method": method,
      "server.address": url?.hostname,
      "url.scheme": url?.protocol.slice(0, -1),
      "url.path": url?.pathname,
    };
    const options = { kind: served ? SERVER : CLIENT, attributes };

    return tracer.startActiveSpan(
      name,
      options,
      parentContext(flow.traceparent) as never,
      (span) => {
        const below = flow.with({ traceparent: traceparentOf(span.spanContext()) });
        const run = () => next(served ? request : withCarried(request, below.outgoing), below);
        return observe(run, flow, ({ status, state, reason }) => {
          if (served && flow.route) {
            span.updateName(`${name} ${flow.route}`);
            span.setAttribute("http.route", flow.route);
          }
          if (status) span.setAttribute("http.response.status_code", status);
          // The HTTP conventions: a 4xx is the caller's failure, not the server's.
          const broke = state === "failed" && status < 400;
          if (broke || (state !== "cancelled" && status >= (served ? 500 : 400))) {
            span.setStatus({ code: ERROR });
            span.setAttribute("error.type", reason instanceof Error ? reason.name : String(status));
            if (reason instanceof Error) span.recordException(reason);
          }
          span.end();
        });
      },
    );
  };
}
