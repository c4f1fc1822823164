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
  // In Deno the first sees only promises, and the second everything else.
  process.getBuiltinModule("node:v8").promiseHooks.createHook(hooks);
  createHook(hooks).enable();
}

export function runOutsideTasks(run: () => void): void {
  storage.run(undefined, run);
}
