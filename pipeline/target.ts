import type { Context } from "./context.ts";
import type { Handler, Target, Transport } from "./types.ts";
import { show } from "./util/options.ts";

/** A Flow, or a context that users made and that counts nothing. */
type Counting = { countHandler?(): void };

/** The function behind a target. */
export function toHandler<In, Out>(target: Target<In, Out>, action: string): Handler<In, Out> {
  if (typeof target === "function") {
    return (input, context) => ((context as Counting).countHandler?.(), target(input, context));
  }
  if (isTransport(target)) return (input, context) => target.handle(input, context);
  if (typeof target?.fetch === "function") {
    return toHandler<In, Out>((input, context) => target.fetch(input, context as never), action);
  }
  throw new TypeError(
    `Cannot ${action}: got ${show(target)}, wanted a function, a Transport or a { fetch } object`,
  );
}

/** Calls a handler that may throw or answer at once, as if it were async, but without the cost. */
export function call<In, Out>(
  handler: Handler<In, Out>,
  input: In,
  context: Context,
): Promise<Out> {
  try {
    return Promise.resolve(handler(input, context));
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Beside `fetch`, a `handle` may mean something else, as Oak's does: only a whole Transport's counts. */
function isTransport<In, Out>(target: Target<In, Out>): target is Transport<In, Out> {
  if (!has(target, "handle")) return false;
  return !has(target, "fetch") || (has(target, "close") && has(target, Symbol.asyncDispose));
}

/** Whether {@linkcode toHandler} takes it. */
export function isTarget(value: unknown): value is Target {
  return typeof value === "function" || has(value, "handle") || has(value, "fetch");
}

function has(value: unknown, method: PropertyKey): boolean {
  return typeof Object(value)[method] === "function";
}

const closings = new WeakMap<object, Promise<void>>();

/** Closes a target if it is a Transport: once, however many owners it has. */
export function closeTarget<In, Out>(target: Target<In, Out>): Promise<void> {
  if (!has(target, "handle")) return Promise.resolve();
  const transport = target as Partial<Transport<In, Out>>;
  let closing = closings.get(target);
  if (!closing) closings.set(target, closing = (async () => await transport.close?.())());
  return closing;
}

/** Closes all of them, even if one fails; then throws the first failure. */
export async function closeTargets<In, Out>(targets: readonly Target<In, Out>[]): Promise<void> {
  for (const result of await Promise.allSettled(targets.map(closeTarget))) {
    if (result.status === "rejected") throw result.reason;
  }
}

/** Where a Transport lists what it was given. Registered, so that it holds across copies. */
export const GIVEN: unique symbol = Symbol.for("bulkhead.given");

/** Marks a Transport that connects to whichever origin a request's URL names. */
export const ANY_ORIGIN: unique symbol = Symbol.for("bulkhead.anyOrigin");

/** A target and, at any depth, all that it was given: the same things that closing it reaches. */
export function targetsOf(target: object): object[] {
  const found = new Set([target]);
  for (const owner of found) {
    for (const part of (owner as { [GIVEN]?: object[] })[GIVEN] ?? []) found.add(part);
  }
  return [...found];
}
