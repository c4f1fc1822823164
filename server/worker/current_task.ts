/** Which request the running code belongs to. */
import { AsyncLocalStorage, createHook } from "node:async_hooks";
import type { Task } from "./task.ts";

const storage = new AsyncLocalStorage<Task | undefined>();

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
  createHook(hooks).enable();
  globalThis.queueMicrotask = followed(queueMicrotask, hooks);
  globalThis.setImmediate = followed(setImmediate, hooks);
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
