// deno-lint-ignore no-explicit-any
export type Method = (...args: any[]) => any;

/** Puts `around` in the place of a method. Its name and its own properties stay as they were. */
export function intercept(
  owner: object,
  name: string,
  around: (call: Method, args: Parameters<Method>) => unknown,
): void {
  const apply = (method: Method, self: unknown, args: unknown[]) =>
    around((...given) => method.apply(self, given), args);
  Reflect.set(owner, name, new Proxy(Reflect.get(owner, name), { apply }));
}

/** The loader behind `require`. */
export function commonJs(): {
  _load(name: string): object;
  _cache: Record<string, { exports: unknown }>;
  _extensions: object;
} {
  return process.getBuiltinModule("node:module") as never;
}

/**
 * A built-in module, for `intercept`. Its named exports are copied from this object when it is first
 * imported, and `getBuiltinModule` may count as that.
 */
export function builtin(name: string): object {
  return commonJs()._load(name);
}
