/** How much memory this process may use, as far as its permissions let it find out. */
import { dirname } from "@std/path";
import { readIfAllowed } from "./deno_config.ts";
import { granted, hasAllPermissions } from "./granted.ts";

/** One bound on memory, in bytes. */
export interface MemoryLimit {
  /** What sets it, as the log says it. */
  readonly source: string;
  readonly total: number;
  /** How much of it is taken, when this process and its subprocesses take `own`. */
  used(own: number): number;
}

/** The files of a Linux control group, and the lines of memory.stat that count the page cache. */
const CGROUPS = [{
  line: /^\d+:memory:(.*)$/m,
  root: "/sys/fs/cgroup/memory",
  limits: ["memory.limit_in_bytes"],
  usage: "memory.usage_in_bytes",
  cache: /^total_(?:in)?active_file (\d+)$/gm,
}, {
  line: /^0::(.*)$/m,
  root: "/sys/fs/cgroup",
  // Past the second, the kernel throttles the group.
  limits: ["memory.max", "memory.high"],
  usage: "memory.current",
  cache: /^(?:in)?active_file (\d+)$/gm,
}];
const CONTAINER = "the container's limit";

/** The limits of the container, if there is one, and of the machine. */
export function memoryLimits(): MemoryLimit[] {
  if (!granted({ name: "sys", kind: "systemMemoryInfo" })) return [];
  const { total } = Deno.systemMemoryInfo();
  const machine: MemoryLimit = {
    source: "the machine's memory",
    total,
    used: (own) => Math.max(total - (Deno.systemMemoryInfo().available || total), own),
  };
  // Deno lets only a program with every permission read /proc and /sys.
  const containers = hasAllPermissions()
    ? cgroupLimits(readIfAllowed)
    : [{ source: CONTAINER, total: process.constrainedMemory(), used: (own: number) => own }];
  return [...containers.filter((limit) => limit.total > 0 && limit.total < total), machine];
}

/** The limits of this process's control group and of those around it. */
export function cgroupLimits(read: (path: string) => string | undefined): MemoryLimit[] {
  const membership = read("/proc/self/cgroup") ?? "";
  const cgroup = CGROUPS.find(({ line }) => line.test(membership));
  if (!cgroup) return [];
  const limits: MemoryLimit[] = [];
  for (let path = cgroup.line.exec(membership)![1]!;; path = dirname(path)) {
    const file = (name: string) => read(`${cgroup.root}${path.replace(/\/$/, "")}/${name}`);
    const total = Math.min(...cgroup.limits.map((name) => Number(file(name)) || Infinity));
    const used = (own: number) => {
      // The kernel gives the page cache back before it kills anything.
      const cached = [...file("memory.stat")?.matchAll(cgroup.cache) ?? []]
        .reduce((sum, [, bytes]) => sum + Number(bytes), 0);
      return Math.max(Number(file(cgroup.usage) ?? 0) - cached, own);
    };
    if (total < Infinity) limits.push({ source: CONTAINER, total, used });
    if (path === dirname(path)) return limits;
  }
}
