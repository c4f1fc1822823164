import { CALLER, type Caller } from "./wire/request_host.ts";

/** A function on the listener's thread that Workers can call. `signal` aborts if the caller's does. */
export type Binding = (input: never, call: { signal: AbortSignal }) => unknown;

/** The bindings `T` as a Worker calls them. */
export type Bindings<T> = {
  readonly [Name in keyof T]: T[Name] extends () => infer Out ? () => Promise<Awaited<Out>>
    : T[Name] extends (input: infer In, call: never) => infer Out
      ? (input: In) => Promise<Awaited<Out>>
    : never;
};

/**
 * The pool's `bindings`, from inside a Worker. Inputs and results are structured clones. Calls are
 * cancelled by `scope.signal`: pass the context.
 *
 * @example
 * ```ts
 * import { bindings, type Context } from "@bulkhead/http";
 *
 * type Shared = { count(step: number): number };
 *
 * export default async (_request: Request, context: Context) =>
 *   Response.json(await bindings<Shared>(context).count(1));
 * ```
 */
export function bindings<T = Record<string, (input: unknown) => unknown>>(
  scope?: { readonly signal: AbortSignal },
): Bindings<T> {
  const call = (globalThis as { [CALLER]?: Caller })[CALLER];
  if (!call) throw new TypeError("Cannot call bindings outside a Worker: call the function itself");
  return new Proxy({} as Bindings<T>, {
    // Without a `then`, this object can be returned from an async function.
    get: (_, name) =>
      typeof name === "symbol" || name === "then"
        ? undefined
        : (input: unknown) => call(name, input, scope?.signal),
  });
}
