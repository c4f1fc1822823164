import type { ResourceLimits } from "node:worker_threads";
import { workerEntry } from "../../entries.ts";
import { ensureFolder } from "../../runtime/program.ts";
import { outOfMemory, type WorkerSettings } from "../../wire/boot.ts";
import { markOf, type StartThread } from "./thread.ts";

/**
 * Requests that wait outlive collections, and V8 answers by growing its young generation to over
 * 50 MB. In the shared lane of an `"auto"` pool, a quarter of that is as fast.
 */
const SHARED_LANE_YOUNG_MB = 24;

/**
 * Starts a `node:worker_threads` Worker, the only kind whose heap Deno bounds and whose code it
 * interrupts. It interrupts one only if that holds a Web Lock.
 *
 * `terminate()` releases the lock and emits "exit" at once, even if the thread goes on. So the
 * thread is also handed a port, which closes only when Deno has dropped the thread's runtime.
 */
export const startNodeThread: StartThread = (boot, ended) => {
  const threads = process.getBuiltinModule("node:worker_threads");
  const { maxMemory } = boot.settings;
  ensureFolder(boot.settings);
  const { port1: lifeline, port2: farEnd } = new threads.MessageChannel();
  let worker: InstanceType<typeof threads.Worker>;
  try {
    worker = new threads.Worker(entryUrl(markOf(boot)), {
      name: "bulkhead",
      argv: Deno.args,
      env: threads.SHARE_ENV,
      resourceLimits: heapLimits(boot.settings),
      workerData: { boot, farEnd },
      transferList: [farEnd],
    });
  } catch (error) {
    lifeline.close();
    throw error;
  }
  let failure: string | undefined;
  let forgotten = false;
  const forget = () => {
    forgotten = true;
    worker.terminate();
    lifeline.close();
  };
  worker.on("error", (error: Error & { code?: string }) => {
    failure = error.code === "ERR_WORKER_OUT_OF_MEMORY" ? outOfMemory(maxMemory) : error.message;
  });
  const exited = new Promise((resolve) => worker.once("exit", resolve));
  // A port that nobody listens to does not learn that it was closed.
  lifeline.on("message", () => {}).once("close", async () => {
    await exited;
    if (forgotten) return;
    forget();
    ended(failure);
  });
  return { kill: () => void worker.terminate(), forget };
};

/** Even empty limits keep a full heap from ending the process. The limit is then V8's own. */
function heapLimits(
  { maxMemory, shared, single, followsPromises }: WorkerSettings,
): ResourceLimits {
  const limits = maxMemory < Infinity ? { maxOldGenerationSizeMb: maxMemory } : {};
  if (!shared || single || !followsPromises) return limits;
  const { heap_size_limit } = process.getBuiltinModule("node:v8").getHeapStatistics();
  const maxOldGenerationSizeMb = Math.ceil(heap_size_limit / 2 ** 20);
  return { maxOldGenerationSizeMb, maxYoungGenerationSizeMb: SHARED_LANE_YOUNG_MB, ...limits };
}

/** Such a Worker starts only from a `data:` URL, or from a file that may be read. */
function entryUrl(mark: string): URL {
  const entry = workerEntry();
  const isPlain = entry.startsWith("file:") && !entry.includes("/node_modules/");
  if (isPlain && !mark) return new URL(entry);
  const source = `import ${JSON.stringify(entry)}${mark}`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}
