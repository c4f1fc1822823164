/** What a server's processes hold. */

function childrenOf(pid) {
  return threadsOf(pid).flatMap((id) =>
    Deno.readTextFileSync(`/proc/${pid}/task/${id}/children`).match(/\d+/g) ?? []
  ).map(Number);
}

const threadsOf = (pid) => [...Deno.readDirSync(`/proc/${pid}/task`)].map(({ name }) => name);

/** From /proc. It throws if a thread or a child ends meanwhile. */
export function resources(pid) {
  const pids = [pid, ...childrenOf(pid)];
  const names = pids.flatMap((pid) =>
    threadsOf(pid).map((id) => Deno.readTextFileSync(`/proc/${pid}/task/${id}/comm`))
  );
  return {
    pids,
    descriptors: pids.flatMap((pid) => [...Deno.readDirSync(`/proc/${pid}/fd`)]).length,
    // Tokio starts threads for blocking calls, and ends them by itself after ten idle seconds.
    threads: names.filter((name) => !name.startsWith("tokio")).length,
  };
}

/**
 * Asks each process's probe. `bytes` has the live heaps, summed by role, and the native allocations
 * of the listener's process and of the others. `isolates` names those that were counted.
 */
export async function memory(folder, pids) {
  const bytes = {};
  const isolates = [];
  const add = (name, size) => bytes[name] = (bytes[name] ?? 0) + size;
  const reports = await Promise.all(pids.map(async (pid) => {
    const socket = await Deno.connect({ transport: "unix", path: `${folder}/${pid}` });
    return await new Response(socket.readable).json();
  }));
  for (const [index, report] of reports.entries()) {
    add(index === 0 ? "listener native" : "subprocess native", report.native);
    for (const { id, role, heap } of report.isolates) {
      if (!id) throw new Error(`A thread of process ${pids[index]} did not report its heap`);
      add(`${role} heap`, heap);
      isolates.push(id);
    }
  }
  return { bytes, isolates: isolates.sort().join() };
}
