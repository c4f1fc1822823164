import type { Context } from "../context.ts";
import { wholeBody } from "../deno/peek.ts";
import type { Flow } from "../flow.ts";
import { discard, knownLength } from "../messages/body.ts";
import { copyHeaders, copyRequest, copyResponse } from "../messages/copy.ts";
import { problem } from "../messages/http_error.ts";
import { queryOf, rawPathOf } from "../messages/request_target.ts";
import { canonicalRequest, parseUrl, pathOf, relativeRedirect } from "../messages/url.ts";
import { chain, fetchOf, type Pipe, type Pipeline, pointsOf } from "../pipeline.ts";
import { call } from "../target.ts";
import { toTransport } from "../transport.ts";
import type { Handler, Layer, Target, Transport } from "../types.ts";
import { checkChoice, checkKeys, show } from "../util/options.ts";
import { type ParamsOf, patternError } from "./pattern.ts";
import { ANY_METHOD, type Route, RouteTable } from "./route_table.ts";

export type { ParamNames } from "./pattern.ts";

/** Options for {@linkcode router}. */
export interface RouterOptions {
  /**
   * What a path gets that differs from a route's only by a slash at its end: no match, that route,
   * or a 308 to the route's own spelling.
   * @default {"strict"}
   */
  trailingSlash?: "strict" | "ignore" | "redirect";
}

/** Adds a route: a pattern, any number of layers, and a target whose `params` are typed. */
export type AddRoute = <Path extends string>(
  path: Path,
  ...steps: [
    ...layers: (Layer | Pipeline<Request, Response, unknown>)[],
    target:
      | ((
        request: Request,
        context: Context<ParamsOf<Path>>,
      ) => Response | Promise<Response>)
      | Exclude<Target, Handler>,
  ]
) => Router;

/** Picks a target by method and path. Each method adds to this router, and returns it. */
export interface Router extends Transport {
  /** A route for GET, and for HEAD unless that has its own. */
  get: AddRoute;
  /** A route for HEAD. */
  head: AddRoute;
  /** A route for POST. */
  post: AddRoute;
  /** A route for PUT. */
  put: AddRoute;
  /** A route for PATCH. */
  patch: AddRoute;
  /** A route for DELETE. */
  delete: AddRoute;
  /** A route for OPTIONS. */
  options: AddRoute;
  /** A route for every method that has none of its own. */
  all: AddRoute;
  /** Sends a prefix and all below it to a target, which sees the URL without the prefix. */
  mount: AddRoute;
  /** As a pipe's. */
  fetch: Pipe["fetch"];
}

interface Entry {
  handler: Handler;
  /** For a mount: its pattern, without the wildcard. */
  prefix?: string;
}

/**
 * Starts an empty router. It answers 404 for an unknown path, and 405 for an unknown method.
 *
 * @example
 * ```ts
 * import { router } from "@bulkhead/http";
 *
 * export default router()
 *   .get("/users/:id", (_request, { params }) => Response.json({ id: params.id }))
 *   .get("/files/*", (_request, { params }) => new Response(params["*"]));
 * ```
 */
export function router(options: RouterOptions = {}): Router {
  checkKeys("router", options, ["trailingSlash"]);
  const { trailingSlash = "strict" } = options;
  checkChoice("trailingSlash", trailingSlash, ["strict", "ignore", "redirect"]);
  const table = new RouteTable<Entry>();
  const targets: Target[] = [];

  function add(method: string, pattern: string, steps: unknown[], prefix?: string): Router {
    const target = steps.at(-1) as Target;
    const layers = steps.slice(0, -1).flatMap((layer) => pointsOf(layer as Layer));
    const handler = chain(layers, target, `add the route ${show(prefix ?? pattern)}`);
    table.add(method, pattern, { handler, prefix });
    targets.push(target);
    return self;
  }

  const on = (method: string): AddRoute => (path, ...steps) => add(method, path, steps);
  const transport = toTransport<Request, Response>(
    (request, context) => route(table, trailingSlash, request, context as Flow),
    targets,
  );
  const self: Router = {
    ...transport,
    fetch: fetchOf(transport),
    get: on("GET"),
    head: on("HEAD"),
    post: on("POST"),
    put: on("PUT"),
    patch: on("PATCH"),
    delete: on("DELETE"),
    options: on("OPTIONS"),
    all: on(ANY_METHOD),
    mount(path, ...steps) {
      const prefix = String(path).replace(/\/$/, "");
      if (prefix.includes("?")) throw patternError(path, 'a mount cannot have a "?"');
      return add(ANY_METHOD, `${prefix}/*`, steps, prefix);
    },
  };
  return self;
}

function route(
  table: RouteTable<Entry>,
  trailingSlash: RouterOptions["trailingSlash"],
  request: Request,
  flow: Flow,
): Response | Promise<Response> {
  const { method } = request;
  // The target must get the path that has chosen it.
  const path = rawPathOf(request.url) ?? pathOf((request = canonicalRequest(request)).url);
  let values: string[] = [];
  let found = table.find(method, path, values);
  let other: string | undefined;
  // A wildcard takes both spellings, so it gives way to a route that has the other.
  if (trailingSlash !== "strict" && !isWhole(found) && path !== "/") {
    other = path.endsWith("/") ? path.slice(0, -1) : `${path}/`;
    const otherValues: string[] = [];
    const near = table.find(method, other, otherValues);
    if (isWhole(near)) {
      if (trailingSlash === "redirect") return relativeRedirect(respelling(path), request.url);
      [found, values] = [near, otherValues];
    }
  }
  if (!found) {
    // RFC 9110 §15.5.6.
    const allow = table.methods(other ? [path, other] : [path]).join(", ");
    return allow ? problem(405, undefined, { headers: { allow } }) : problem(404);
  }
  const { names, pattern, value: { handler, prefix } } = found;
  const { mount } = flow;
  flow.routePattern = mount + pattern;
  const taken = prefix ? path.split("/", prefix.split("/").length).join("/") : "";
  if (names.length > 0) {
    const params = { ...flow.params };
    const count = prefix === undefined ? names.length : names.length - 1;
    for (let i = 0; i < count; i++) params[names[i]!] = values[i]!;
    flow = flow.with({ params, mount: mount + (prefix ?? ""), mountPath: flow.mountPath + taken });
  }
  if (prefix) request = withPath(request, path.slice(taken.length) || "/");
  // A server drops the content itself, and until then layers such as `etag` can see it.
  if (method === "HEAD" && !flow.served) return call(handler, request, flow).then(headOf);
  return handler(request, flow);
}

/** Whether there is a route, and it names each segment of the path. */
function isWhole(route: Route<Entry> | undefined): boolean {
  return route !== undefined && route.names.at(-1) !== "*";
}

/** The relative reference that leads from a path to its spelling with or without the last slash. */
function respelling(path: string): string {
  const segments = path.split("/");
  return path.endsWith("/") ? `../${segments.at(-2)}` : `./${segments.at(-1)}/`;
}

function withPath(request: Request, path: string): Request {
  // Not `origin`, which is "null" for the http+unix URLs of a unix socket.
  const { protocol, host } = parseUrl(request.url);
  return copyRequest(request, { url: `${protocol}//${host}${path}${queryOf(request.url)}` });
}

// RFC 9110 §9.3.2: the fields that GET would have, and no content.
function headOf(response: Response): Response {
  if (wholeBody(response) === null) return response;
  const headers = copyHeaders(response);
  const length = knownLength(response);
  if (length !== undefined) headers.set("content-length", String(length));
  discard(response);
  return copyResponse(response, { headers, body: null });
}
