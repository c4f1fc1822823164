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
let leftOut = 0;

/** The thread has just used this much CPU time for no request. It counts as time without a core. */
export function leaveOut(ms: number): void {
  leftOut += ms;
  last = undefined;
}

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
      const at = performance.now();
      if (cpu > 0) return { at, cpu: cpu / 1e6 - leftOut, starved: starved / 1e6 + leftOut };
    } catch { /* Not every kernel has it. */ }
    hasSchedstat = false;
  }
  const { user, system } = process.threadCpuUsage();
  return { at: performance.now(), cpu: (user + system) / 1000 - leftOut, starved: undefined };
}
