import { hasAllPermissions } from "../runtime/permissions.ts";

/** What a thread has done so far, in milliseconds. */
export interface ThreadTimes {
  cpu: number;
  /** The time that it was ready to run but had no core, where the system tells that. */
  starved: number | undefined;
}

const SCHEDSTAT = "/proc/thread-self/schedstat";
let hasSchedstat: boolean | undefined;

export function threadTimes(): ThreadTimes {
  hasSchedstat ??= Deno.build.os === "linux" && hasAllPermissions();
  if (hasSchedstat) {
    try {
      const [cpu = 0, starved = 0] = Deno.readTextFileSync(SCHEDSTAT).split(" ").map(Number);
      if (cpu > 0) return { cpu: cpu / 1e6, starved: starved / 1e6 };
    } catch { /* Not every kernel has it. */ }
    hasSchedstat = false;
  }
  const { user, system } = process.threadCpuUsage();
  return { cpu: (user + system) / 1000, starved: undefined };
}
