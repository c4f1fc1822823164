import { type Context, type ContextInit, Flow } from "./context.ts";
import { closeTarget, toHandler } from "./target.ts";
import type { Handler, Layer, Target, Transport } from "./types.ts";

/** An immutable list of layers that is waiting for its target. */
export interface Pipeline<In = Request, Out = Response> {
  /** A new pipeline with one more layer at the bottom. */
  use(layer: Layer<In, Out>): Pipeline<In, Out>;
  /** Chains the layers onto a target. */
  to(target: Target<In, Out>): Transport<In, Out>;
}

/** Starts an empty pipeline. */
export function pipeline<In = Request, Out = Response>(): Pipeline<In, Out> {
  return build([]);
}

function build<In, Out>(layers: Layer<In, Out>[]): Pipeline<In, Out> {
  return {
    use: (layer) => build([...layers, layer]),
    to(target) {
      const run = layers.reduceRight(chain, toHandler(target, "build a pipe"));
      const close = () => closeTarget(target);
      return {
        handle: (input: In, init?: ContextInit) => call(run, input, Flow.from(input, init)),
        close,
        [Symbol.asyncDispose]: close,
      };
    },
  };
}

function chain<In, Out>(below: Handler<In, Out>, layer: Layer<In, Out>): Handler<In, Out> {
  return (input, context) => layer(input, (i = input, c = context) => call(below, i, c), context);
}

function call<In, Out>(handler: Handler<In, Out>, input: In, context: Context): Promise<Out> {
  try {
    return Promise.resolve(handler(input, context));
  } catch (error) {
    return Promise.reject(error);
  }
}
