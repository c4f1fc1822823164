/**
 * One value that follows async code, as in an AsyncLocalStorage. Deno's own keeps each value in a
 * WeakMap, where it outlives young collections, and while one is in use `node:http` makes another
 * for each request. Together that is a third of a small request's time. So the value is put in
 * Deno's async context itself, if that passes a trial.
 */
import { AsyncLocalStorage } from "node:async_hooks";

export interface AsyncSlot<T> {
  getStore(): T | undefined;
  run<R>(value: T | undefined, code: () => R): R;
}

interface Core {
  getAsyncContext(): Record<symbol, unknown> | undefined;
  setAsyncContext(context: unknown): void;
}

export function asyncSlot<T>(): AsyncSlot<T> {
  try {
    const slot = inContext<T>(Reflect.get(Deno, Reflect.get(Deno, "internal")).core);
    if (coexists(slot as AsyncSlot<unknown>)) return slot;
  } catch { /* This Deno has another way. */ }
  return new AsyncLocalStorage<T | undefined>();
}

function inContext<T>({ getAsyncContext, setAsyncContext }: Core): AsyncSlot<T> {
  const key = Symbol("bulkhead.slot");
  return {
    getStore: () => getAsyncContext()?.[key] as T | undefined,
    run(value, code) {
      const previous = getAsyncContext();
      setAsyncContext({ ...previous, [key]: value });
      try {
        return code();
      } finally {
        setAsyncContext(previous);
      }
    },
  };
}

/** Whether it and an app's own storage each keep their value inside the other. */
function coexists(slot: AsyncSlot<unknown>): boolean {
  const storage = new AsyncLocalStorage();
  const both = () => slot.getStore() === 1 && storage.getStore() === 2;
  return slot.run(1, () => storage.run(2, both)) && storage.run(2, () => slot.run(1, both));
}
