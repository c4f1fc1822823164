import type { Context, ContextInit } from "./context.ts";

/** Answers one message. */
export type Handler<In = Request, Out = Response> = (
  input: In,
  context: Context,
) => Out | Promise<Out>;

/** Stands between a caller and a target. `next` runs the part below, and may be called again. */
export type Layer<In = Request, Out = Response> = (
  input: In,
  next: (input?: In, context?: Context) => Promise<Out>,
  context: Context,
) => Out | Promise<Out>;

/** What a pipe, a router, a pool of Workers and every client have in common. */
export interface Transport<In = Request, Out = Response> extends AsyncDisposable {
  /** Runs one flow. It is bound, so `Deno.serve(transport.handle)` works. */
  handle(input: In, context?: ContextInit): Promise<Out>;
  /** Closes this Transport and what it was given, once, letting the work they hold finish. */
  close(): Promise<void>;
}

/** Whatever can answer: a Handler, a Transport, or a `{ fetch }` object such as a Hono app. */
export type Target<In = Request, Out = Response> =
  | Handler<In, Out>
  | Transport<In, Out>
  | { fetch(input: In, context: never): Out | Promise<Out> };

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
