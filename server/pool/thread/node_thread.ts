import { workerEntry } from "../../entries.ts";
import { outOfMemory } from "../../wire/boot.ts";
import type { StartThread } from "./thread.ts";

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
  const { port1: lifeline, port2: farEnd } = new threads.MessageChannel();
  let worker: InstanceType<typeof threads.Worker>;
  try {
    worker = new threads.Worker(entryUrl(), {
      name: "bulkhead",
      argv: Deno.args,
      env: threads.SHARE_ENV,
      // Even an empty one keeps a full heap from ending the process. The limit is then V8's own.
      resourceLimits: maxMemory < Infinity ? { maxOldGenerationSizeMb: maxMemory } : {},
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

/** Such a Worker starts only from a `data:` URL, or from a file that may be read. */
function entryUrl(): URL {
  const entry = workerEntry();
  if (entry.startsWith("file:") && !entry.includes("/node_modules/")) return new URL(entry);
  return new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(entry)}`)}`);
}
