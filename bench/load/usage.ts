/** What a server and its subprocesses use, from /proc. */
import type { Running } from "../servers.ts";

const TICK_US = 10_000;

function read(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch {
    // A thread or a subprocess has just ended.
    return "";
  }
}

function family(pid: number): number[] {
  const parentOf = (other: string) => read(`/proc/${other}/stat`).split(") ")[1]?.split(" ")[1];
  const children = [...Deno.readDirSync("/proc")]
    .filter(({ name }) => /^\d+$/.test(name) && parentOf(name) === String(pid));
  return [pid, ...children.flatMap(({ name }) => family(Number(name)))];
}

function sum({ child }: Running, of: (pid: number) => number): number {
  return family(child.pid).reduce((total, pid) => total + (of(pid) || 0), 0);
}

/** Microseconds so far, in user space and in the kernel. */
export function cpuTime(server: Running): number {
  return sum(server, (pid) => {
    const fields = read(`/proc/${pid}/stat`).split(") ")[1]?.split(" ") ?? [];
    return (Number(fields[11]) + Number(fields[12])) * TICK_US;
  });
}

/** Resident MiB, now or at the peak. */
export function memory(server: Running, when: "now" | "peak"): number {
  const field = when === "now" ? /VmRSS:\s*(\d+)/ : /VmHWM:\s*(\d+)/;
  return sum(server, (pid) => Number(field.exec(read(`/proc/${pid}/status`))?.[1]) / 1024);
}

/** How often any thread of its own process has been put on a core. */
export function wakeUps({ child }: Running): number {
  const tasks = `/proc/${child.pid}/task`;
  return [...Deno.readDirSync(tasks)]
    .reduce(
      (total, { name }) => total + Number(read(`${tasks}/${name}/schedstat`).split(" ")[2]),
      0,
    );
}
