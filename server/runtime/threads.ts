import { hasAllPermissions } from "./granted.ts";

/** The names of this process's Worker threads, each used only once. Only Linux with `-A` tells. */
export function workerThreads(): string[] {
  if (Deno.build.os !== "linux" || !hasAllPermissions()) return [];
  const tasks = attempt(() => [...Deno.readDirSync("/proc/self/task")]) ?? [];
  return tasks.map(({ name }) =>
    attempt(() => Deno.readTextFileSync(`/proc/self/task/${name}/comm`))
  )
    .flatMap((name) => name?.startsWith("worker-") ? name.trim() : []);
}

/** A thread may end while it is looked at. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
