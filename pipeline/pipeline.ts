import type { Context, ContextInit } from "./context.ts";
import { createFetch, type FetchInit } from "./fetch.ts";
import { Flow } from "./flow.ts";
import { call, toHandler } from "./target.ts";
import { record } from "./trace_flow.ts";
import { toTransport } from "./transport.ts";
import type { Handler, Layer, Target, Transport } from "./types.ts";
import { checkFunction } from "./util/checks.ts";
import { show } from "./util/options.ts";

/** What a layer or a Transport adds to {@linkcode Pipe.api}. */
export interface Contribution<Api, In = Request, Out = Response> {
  /** The members, or a function that makes them from the built pipe. */
  readonly api?: ((pipe: Pipe<In, Out>) => Api) | Api;
}

/** An immutable list of layers that is waiting for its target. */
export interface Pipeline<In = Request, Out = Response, Api = unknown> {
  /** A new pipeline with a layer, which a trace lists under `name`, or a pipeline at the bottom. */
  use<More>(
    layer: (Layer<In, Out> & Contribution<More, In, Out>) | Pipeline<In, Out, More>,
    name?: string,
  ): Pipeline<In, Out, Api & More>;
  /** Chains the layers onto a target. */
  to<More>(target: Target<In, Out> & Contribution<More, In, Out>): Pipe<In, Out, Api & More>;
  /**
   * A stream that runs each chunk through the layers, in order, with no target: what reaches the
   * bottom is the result. A result of `undefined` is left out.
   */
  transformer(context?: ContextInit): TransformStream<In, Exclude<Out, undefined | void>>;
}

/** Layers chained onto a target. It is immutable, and runs any number of flows at once. */
export interface Pipe<In = Request, Out = Response, Api = unknown> extends Transport<In, Out> {
  /** What the layers and the target contribute. Of two members with one name, the upper counts. */
  readonly api: Api;
  /** The target's origin, if it has one. */
  readonly origin: string | undefined;
  /**
   * For an HTTP pipe: stands in for the global `fetch`, and takes the caller's `context`. Given a
   * server's second argument it is `handle`, so a pipe is also a `deno serve` module.
   */
  readonly fetch: In extends Request ? (
      input: RequestInfo | URL,
      init?: FetchInit | Deno.ServeHandlerInfo,
    ) => Promise<Response>
    : never;
}

interface Point<In, Out> {
  layer: Layer<In, Out> & Contribution<unknown, In, Out>;
  name: string;
}

// Registered, so that a pipeline can be used in one from another copy of this package.
const POINTS = Symbol.for("bulkhead.points");

/**
 * Starts an empty pipeline, for HTTP unless other message types are given.
 *
 * @example
 * ```ts
 * import { pipeline, Pool, retry, timeout } from "@bulkhead/http";
 *
 * await using api = pipeline().use(timeout(5000)).use(retry()).to(new Pool("https://example.com"));
 * const response = await api.fetch("/users/1");
 * ```
 */
export function pipeline<In = Request, Out = Response>(): Pipeline<In, Out> {
  return build([]);
}

/**
 * A layer that picks a pipeline for each flow; `undefined` goes straight on.
 *
 * @example
 * ```ts
 * import { bodyLimit, choose, pipeline } from "@bulkhead/http";
 *
 * const guests = pipeline().use(bodyLimit(1024));
 * const limits = choose((request) => request.headers.has("authorization") ? undefined : guests);
 * ```
 */
export function choose<In = Request, Out = Response>(
  select: (
    input: In,
    context: Context,
  ) => Pipeline<In, Out> | undefined | Promise<Pipeline<In, Out> | undefined>,
): Layer<In, Out> {
  checkFunction("select", select);
  return async function choose(input, next, context) {
    const chosen = await select(input, context);
    if (chosen === undefined) return next();
    // `next` belongs to this flow, so the chosen layers are chained onto it here.
    return pointsOf(chosen).reduceRight<Handler<In, Out>>(link, next)(input, context);
  };
}

function build<In, Out, Api>(points: Point<In, Out>[]): Pipeline<In, Out, Api> {
  const self = {
    [POINTS]: points,
    use: (step: Layer<In, Out>, name?: string) => build([...points, ...pointsOf(step, name)]),
    to: (target: Target<In, Out>) => toPipe(points, target),
    transformer(init?: ContextInit) {
      const { handle } = toPipe(points, (input) => input as unknown as Out);
      return new TransformStream<In, Out>({
        async transform(chunk, controller) {
          const output = await handle(chunk, init);
          if (output !== undefined) controller.enqueue(output);
        },
      });
    },
  };
  return self as unknown as Pipeline<In, Out, Api>;
}

export function pointsOf<In, Out>(
  step: Layer<In, Out> | Pipeline<In, Out>,
  name?: string,
): Point<In, Out>[] {
  if (typeof step === "function") return [{ layer: step, name: name ?? (step.name || "layer") }];
  const points = (step as { [POINTS]?: Point<In, Out>[] } | null)?.[POINTS];
  if (points) return points;
  throw new TypeError(`Cannot use a layer: got ${show(step)}, wanted a function or a pipeline`);
}

export function chain<In, Out>(
  points: Point<In, Out>[],
  target: Target<In, Out>,
  action: string,
): Handler<In, Out> {
  const handler = toHandler(target, action);
  const named = typeof target === "function" ? target : target.constructor;
  const name = (named !== Object && named?.name) || "target";
  return points.reduceRight<Handler<In, Out>>(link, (input, context) => {
    const points = (context as Flow).tracePoints;
    return points ? record(points, name, () => handler(input, context)) : handler(input, context);
  });
}

function link<In, Out>(below: Handler<In, Out>, { layer, name }: Point<In, Out>): Handler<In, Out> {
  return (input, context) => {
    const next = (i = input, c = context) => call(below, i, c === context ? c : Flow.check(c));
    const points = (context as Flow).tracePoints;
    return points
      ? record(points, name, () => layer(input, next, context))
      : layer(input, next, context);
  };
}

function toPipe<In, Out>(points: Point<In, Out>[], target: Target<In, Out>): Pipe<In, Out> {
  const transport = toTransport(chain(points, target, "build a pipe"), [target]);
  const own = (target as { origin?: unknown }).origin;
  const origin = typeof own === "string" ? own : undefined;
  const fetch = fetchOf(transport as unknown as Transport, origin);
  const pipe = { ...transport, api: {}, origin, fetch } as Pipe<In, Out>;
  for (const giver of [target, ...points.map(({ layer }) => layer).reverse()]) {
    const { api } = giver as Contribution<unknown, In, Out>;
    const members = typeof api === "function" ? api(pipe) : api;
    // Descriptors, so that a getter stays live.
    if (members) Object.defineProperties(pipe.api, redefinable(members));
  }
  return Object.freeze(pipe);
}

/** The members of an object, those of its class included, each still reading from that object. */
function redefinable(members: Record<string, unknown>): PropertyDescriptorMap {
  const descriptors: PropertyDescriptorMap = {};
  for (let o = members; o && o !== Object.prototype; o = Object.getPrototypeOf(o)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(o))) {
      if (name === "constructor" || Object.hasOwn(descriptors, name)) continue;
      const method = typeof value === "function" ? value.bind(members) : undefined;
      const get = () => method ?? members[name];
      descriptors[name] = { get, enumerable: true, configurable: true };
    }
  }
  return descriptors;
}

export function fetchOf(
  transport: Transport,
  origin?: string,
  serves?: (origin: string) => boolean,
): Pipe["fetch"] {
  const { handle } = transport;
  const fetch = createFetch(transport, origin, undefined, serves);
  return (input, init) => {
    if (!init || !("remoteAddr" in init)) return fetch(input, init);
    if (input instanceof Request) return handle(input, init);
    const why = "got a context as the second argument, wanted { context }";
    return Promise.reject(new TypeError(`Cannot fetch: ${why}`));
  };
}
