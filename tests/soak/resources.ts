/** What a process and its children hold, from /proc. */
import { setTimeout as delay } from "node:timers/promises";

/** With this, SIGUSR2 makes Deno trim its allocator and then collect garbage on every thread. */
export const COLLECTABLE = { DENO_USR2_MEMORY_TRIM: "1" };

function resident(pids) {
  const rss = (pid) =>
    Number(/VmRSS:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1]) / 1024;
  return Math.round(pids.map(rss).reduce((a, b) => a + b));
}

export function resources(pid) {
  const children = [...Deno.readDirSync(`/proc/${pid}/task`)]
    .flatMap(({ name }) =>
      Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g) ?? []
    ).map(Number);
  const pids = [pid, ...children];
  return {
    descriptors: [...Deno.readDirSync(`/proc/${pid}/fd`)].length,
    pids,
    memory: resident(pids),
  };
}

/** The MiB that stay without garbage. Deno gives no notice, so it asks until they stop falling. */
export async function collected({ pids, memory }) {
  let least = memory;
  for (let steady = 0; steady < 3;) {
    for (const pid of pids) Deno.kill(pid, "SIGUSR2");
    await delay(200);
    const now = resident(pids);
    steady = now < least ? 0 : steady + 1;
    least = Math.min(least, now);
  }
  return least;
}
