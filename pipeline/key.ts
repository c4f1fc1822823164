import { badOption } from "./util/options.ts";

/** Names a value of type `T` in a {@linkcode Context}. Make one with {@linkcode key}. */
export interface Key<T> {
  /** For a propagating key, the name of its `baggage` entry. */
  readonly name: string;
  /** Whether the value crosses into Workers and on to downstream services. */
  readonly propagate: boolean;
  /** What a local value is stored under. */
  readonly id: symbol;
  /** Never set: it only carries the value's type. */
  readonly type?: T;
}

/**
 * Declares a local key. Its value never leaves the thread, and no request can set it.
 *
 * @example
 * ```ts
 * import { key, type Layer } from "@bulkhead/http";
 *
 * const arrival = key<number>("arrival");
 * const stamp: Layer = (_request, next, context) => {
 *   context.set(arrival, Date.now());
 *   return next();
 * };
 * ```
 */
export function key<T>(name: string): Key<T>;
/** Declares a key whose text travels as W3C `baggage`. A caller can set it: treat it as input. */
export function key(name: string, options: { propagate: true }): Key<string>;
export function key(name: string, options?: { propagate: true }): Key<unknown> {
  if (typeof name !== "string" || !/^[\w!#$%&'*+.^`|~-]+$/.test(name)) {
    throw badOption("name", name, "an HTTP token, such as user-id");
  }
  return Object.freeze({ name, propagate: options?.propagate === true, id: Symbol(name) });
}

/** A local key that is the same in every copy of this package, such as the CLI's and an app's. */
export function sharedKey<T>(name: string): Key<T> {
  return { name, propagate: false, id: Symbol.for(`bulkhead.${name}`) };
}
