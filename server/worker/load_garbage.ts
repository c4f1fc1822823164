/**
 * V8 collects a Worker's heap only when the Worker allocates. So one that waits, as a spare or with a
 * stream, would keep for good the garbage of its loading, which is a third of a small app's heap.
 */
import { mayInspect } from "../runtime/inspector.ts";
import { setOwnTimeout } from "./own_timeout.ts";
import { leaveOut, threadTimes } from "./thread_clock.ts";

const LOOK_MS = 250;
/** The collection holds the thread for about 2 ms a megabyte. */
const LARGEST_HEAP = 64 * 2 ** 20;

/** Collects it once, soon after the load, unless `claims` shows that requests are coming. */
export async function collectLoadGarbage(claims: () => number): Promise<void> {
  const look = () => new Promise((resolve) => setOwnTimeout(resolve, LOOK_MS)).then(claims);
  if (await look() !== await look()) return;
  if (!mayInspect() || Deno.memoryUsage().heapUsed > LARGEST_HEAP) return;
  const before = threadTimes();
  const session = new (process.getBuiltinModule("node:inspector").Session)();
  session.connect();
  await new Promise((resolve) => session.post("HeapProfiler.collectGarbage", resolve));
  session.disconnect();
  leaveOut(threadTimes().cpu - before.cpu);
}
