import { badOption } from "./options.ts";

export function checkFunction<T>(name: string, value: T): T {
  if (typeof value === "function") return value;
  throw badOption(name, value, "a function");
}

/** Checks an object that is typed by shape, such as a cookie jar or a Redis client. */
export function checkMethods<T>(name: string, value: T, methods: readonly (keyof T & string)[]): T {
  if (methods.every((method) => typeof value?.[method] === "function")) return value;
  throw badOption(name, value, `an object with ${methods.map((m) => `${m}()`).join(" and ")}`);
}

/** Checks a list of methods or field names (RFC 9110 §5.6.2). */
export function checkTokens(name: string, value: readonly string[]): readonly string[] {
  const isToken = (item: unknown) => typeof item === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(item);
  if (Array.isArray(value) && value.every(isToken)) return value;
  throw badOption(name, value, "an array of HTTP tokens");
}

/** Checks that options are an object before they are taken apart. */
export function checkObject<T>(owner: string, value: T, example: string): T {
  if (typeof value === "object" && value !== null) return value;
  throw badOption(owner, value, `an object such as ${example}`);
}
