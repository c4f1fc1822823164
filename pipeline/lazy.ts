import { toHandler } from "./target.ts";
import { toTransport } from "./transport.ts";
import type { Handler, Target, Transport } from "./types.ts";
import { checkFunction } from "./util/checks.ts";

/**
 * A target that is built at its first request, once. If that fails, the requests that waited get
 * the error, and the next one tries again.
 *
 * @example
 * ```ts
 * import { lazy, router } from "@bulkhead/http";
 *
 * export default router().get("/terms", lazy(async () => {
 *   const terms = await Deno.readTextFile("terms.txt");
 *   return () => new Response(terms);
 * }));
 * ```
 */
export function lazy<In = Request, Out = Response>(
  build: () => Target<In, Out> | Promise<Target<In, Out>>,
): Transport<In, Out> {
  checkFunction("build", build);
  let building: Promise<Handler<In, Out>> | undefined;
  const given: Target<In, Out>[] = [];
  let handler: Handler<In, Out> | undefined;
  let closed = false;

  async function start(): Promise<Handler<In, Out>> {
    if (closed) throw new TypeError("Cannot build a lazy target: it is closed");
    const built = await build();
    handler = toHandler(built, "build a lazy target");
    given.push(built);
    return handler;
  }

  return toTransport<In, Out>(
    (input, context) => {
      if (handler) return handler(input, context);
      building ??= start().finally(() => building = undefined);
      return building.then((handler) => handler(input, context));
    },
    given,
    () => {
      closed = true;
      return building?.catch(() => {});
    },
  );
}
