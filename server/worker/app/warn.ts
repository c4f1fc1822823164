/** Puts a line in the server's log: once, however many of the pool's Workers say it. */
export function warn(text: string): void {
  Reflect.get(globalThis, Symbol.for("bulkhead.worker"))(text);
}
