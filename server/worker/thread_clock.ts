import { hasAllPermissions } from "../runtime/granted.ts";

/** What a thread has done so far, in milliseconds. */
export interface ThreadTimes {
  /** When this was read, by `performance.now()`. */
  at: number;
  cpu: number;
  /** The time that it was ready to run but had no core, where the system tells that. */
  starved: number | undefined;
}

const SCHEDSTAT = "/proc/thread-self/schedstat";
let hasSchedstat: boolean | undefined;

/** Two meters often ask at one moment. */
const FRESH_MS = 0.05;
let last: ThreadTimes | undefined;

export function threadTimes(): ThreadTimes {
  return last = last && performance.now() - last.at < FRESH_MS ? last : read();
}

function read(): ThreadTimes {
  hasSchedstat ??= Deno.build.os === "linux" && hasAllPermissions();
  if (hasSchedstat) {
    try {
      // Linux brings a running thread's figure up to date only at its next tick, or for this call.
      process.cpuUsage();
      const [cpu = 0, starved = 0] = Deno.readTextFileSync(SCHEDSTAT).split(" ").map(Number);
      if (cpu > 0) return { at: performance.now(), cpu: cpu / 1e6, starved: starved / 1e6 };
    } catch { /* Not every kernel has it. */ }
    hasSchedstat = false;
  }
  const { user, system } = process.threadCpuUsage();
  return { at: performance.now(), cpu: (user + system) / 1000, starved: undefined };
}
