import { show } from "./options.ts";
import type { Handler, Target, Transport } from "./types.ts";

/** The function behind a target. A Transport that also has `fetch` is called through `handle`. */
export function toHandler<In, Out>(target: Target<In, Out>, action: string): Handler<In, Out> {
  if (typeof target === "function") return target;
  if (isTransport(target)) return (input, context) => target.handle(input, context);
  if (typeof target?.fetch === "function") {
    return (input, context) => target.fetch(input, context as never);
  }
  throw new TypeError(
    `Cannot ${action}: got ${show(target)}, wanted a function, a Transport or a { fetch } object`,
  );
}

function isTransport<In, Out>(target: Target<In, Out>): target is Transport<In, Out> {
  return typeof (target as Partial<Transport<In, Out>> | null)?.handle === "function";
}

const closings = new WeakMap<object, Promise<void>>();

/** Closes a target if it is a Transport: once, however many owners it has. */
export function closeTarget<In, Out>(target: Target<In, Out>): Promise<void> {
  if (!isTransport(target)) return Promise.resolve();
  let closing = closings.get(target);
  if (!closing) closings.set(target, closing = (async () => await target.close?.())());
  return closing;
}
