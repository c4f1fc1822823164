import type { Context } from "./context.ts";
import { Flow } from "./flow.ts";
import { report } from "./standalone.ts";
import type { Layer, TracePoint } from "./types.ts";
import { checkFunction } from "./util/checks.ts";

/**
 * Lists the points below this one that each flow passed on this thread, in order, with their times.
 *
 * @example
 * ```ts
 * import { cors, pipeline, traceFlow } from "@bulkhead/http";
 *
 * export default pipeline()
 *   .use(traceFlow((points) => console.table(points)))
 *   .use(cors())
 *   .to(() => new Response("hello"));
 * ```
 */
export function traceFlow<In = Request, Out = Response>(
  listener: (points: readonly TracePoint[], input: In, context: Context) => void,
): Layer<In, Out> {
  checkFunction("listener", listener);
  return async function traceFlow(input, next, context) {
    const above = Flow.from(input, context);
    const below = above.with({});
    const points = below.tracePoints = [];
    try {
      return await next(input, below);
    } finally {
      above.tracePoints?.push(...points);
      try {
        listener(points, input, context);
      } catch (error) {
        report("A traceFlow listener failed", error);
      }
    }
  };
}

/** Runs one point of a flow that is being traced. */
export async function record<Out>(
  points: TracePoint[],
  name: string,
  run: () => Out | Promise<Out>,
): Promise<Out> {
  const point: TracePoint = { name, start: performance.now() };
  points.push(point);
  try {
    return await run();
  } catch (error) {
    point.error = error;
    throw error;
  } finally {
    point.duration = performance.now() - point.start;
  }
}
