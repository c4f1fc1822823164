/**
 * `instanceof` for the classes of the language itself. Each realm has its own, so `instanceof` fails
 * for a value that was made under `node:vm`, as test runners and Next.js's middleware do.
 */

function hasTag(value: unknown, tag: string): boolean {
  return typeof value === "object" &&
    (value as { [Symbol.toStringTag]?: string } | null)?.[Symbol.toStringTag] === tag;
}

export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array || (ArrayBuffer.isView(value) && hasTag(value, "Uint8Array"));
}

export function isBuffer(value: unknown): value is ArrayBufferLike {
  return hasTag(value, "ArrayBuffer") || hasTag(value, "SharedArrayBuffer");
}

export function isPromise(value: unknown): value is Promise<unknown> {
  return value instanceof Promise || hasTag(value, "Promise");
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || Error.isError(value);
}
