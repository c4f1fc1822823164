import { type Context, Flow } from "./context.ts";
import { checkFunction } from "./checks.ts";
import type { Layer } from "./types.ts";
import { report } from "./unserved.ts";

/** One layer or target that a flow passed. */
export interface TracePoint {
  /** The name given to `use`, or else the function's or class's. */
  readonly name: string;
  /** When the flow reached it, as `performance.now()`. */
  readonly start: number;
  /** Milliseconds until it answered or threw, the part below included; undefined if it has not. */
  duration?: number;
  /** What it threw, if it did. */
  error?: unknown;
}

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
    const points = below.points = [];
    try {
      return await next(input, below);
    } finally {
      above.points?.push(...points);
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
