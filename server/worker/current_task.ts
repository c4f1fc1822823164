/** Which request the running code belongs to. */
import { AsyncLocalStorage } from "node:async_hooks";
import type { Task } from "./task.ts";

const storage = new AsyncLocalStorage<Task | undefined>();

export function currentTask(): Task | undefined {
  return storage.getStore();
}

/** Runs code so that its faults, now or later, are charged to `task`. */
export function runAsTask<T>(task: Task, run: () => T): T {
  return storage.run(task, run);
}

export function runOutsideTasks(run: () => void): void {
  storage.run(undefined, run);
}
