/** Which request the running code belongs to. */
import { type AsyncHook, createHook } from "node:async_hooks";
import { asyncSlot } from "../../pipeline/deno/async_slot.ts";
import type { Task } from "./task.ts";

const storage = asyncSlot<Task>();
let tickHook: AsyncHook | undefined;

export function currentTask(): Task | undefined {
  return storage.getStore();
}

/** Runs code so that its faults, now or later, are charged to `task`. */
export function runAsTask<T>(task: Task, run: () => T): T {
  return storage.run(task, run);
}

/** Calls `switched` whenever a promise's reaction, a timer or the like starts or ends. */
export function followTasks(switched: (task: Task | undefined) => void): void {
  const hooks = { before: () => switched(storage.getStore()), after: () => switched(undefined) };
  // In Deno the first sees only promises, and the second only timers and ticks.
  process.getBuiltinModule("node:v8").promiseHooks.createHook(hooks);
  tickHook = createHook(hooks).enable();
  globalThis.queueMicrotask = followed(queueMicrotask, hooks);
  globalThis.setImmediate = followed(setImmediate, hooks);
}

/**
 * For code that gives `node:http` a request. While a hook is enabled, Deno puts each request in a
 * WeakMap, where it outlives young collections. No timer or tick can start inside `run`.
 */
export function withoutTickHook(run: () => void): void {
  tickHook?.disable();
  try {
    run();
  } finally {
    tickHook?.enable();
  }
}

/** The same function, whose callback runs between the hooks. */
function followed<Schedule extends (callback: () => void) => unknown>(
  schedule: Schedule,
  hooks: { before(): void; after(): void },
): Schedule {
  return new Proxy(schedule, {
    apply(target, self, [callback, ...rest]) {
      function run(this: unknown, ...args: unknown[]): void {
        hooks.before();
        try {
          callback.apply(this, args);
        } finally {
          hooks.after();
        }
      }
      return Reflect.apply(target, self, [
        typeof callback === "function" ? run : callback,
        ...rest,
      ]);
    },
  });
}

export function runOutsideTasks<T>(run: () => T): T {
  return storage.run(undefined, run);
}
