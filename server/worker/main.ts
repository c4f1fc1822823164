/** The entry of every Worker thread, in the listener's process or in a subprocess. */
import { locks, type ThreadBoot } from "../wire/boot.ts";
import { frame, Kind } from "../wire/frames/frame.ts";
import { describe } from "../wire/log.ts";
import { CALLER } from "../wire/request_host.ts";
import { Cause } from "../wire/shared_memory/shared_queue.ts";
import { interceptUpgrades } from "../wire/web_socket.ts";
import { currentTask } from "./current_task.ts";
import { catchFaults, interceptExit } from "./faults.ts";
import { loadApp } from "./load_app.ts";
import { loadJobs } from "./load_jobs.ts";
import { watchMemory } from "./memory_watch.ts";
import { watchApp } from "./state/app_watch.ts";
import { ThreadPort } from "./thread_port.ts";
import { imitateWebWorker } from "./web_scope.ts";
import { WorkerLoop } from "./worker_loop.ts";

const scope = globalThis as unknown as Record<symbol, unknown> & {
  postMessage(message: unknown): void;
};

if ("WorkerGlobalScope" in globalThis) {
  // Listening before any await matters: a message that comes earlier is lost.
  addEventListener("message", (event) => {
    const boot = (event as MessageEvent<ThreadBoot>).data;
    holdLock(boot, () => {
      scope.postMessage(boot.lock);
      start(new ThreadPort(boot), boot);
    });
  }, { once: true });
} else {
  const boot: ThreadBoot = process.getBuiltinModule("node:worker_threads").workerData.boot;
  imitateWebWorker();
  holdLock(boot, () => {
    const port = new ThreadPort(boot);
    watchMemory(boot.settings.maxMemory, () => port.quit(Cause.OutOfMemory));
    start(port, boot);
  });
}

function holdLock({ lock }: ThreadBoot, held: () => void): void {
  locks().request(lock, {}, () => (held(), new Promise(() => {})));
}

async function start(port: ThreadPort, boot: ThreadBoot): Promise<void> {
  // If it was killed before it held its lock, nothing could interrupt the app.
  if (port.queue.isStopped(port.seat)) return close();
  const loop = new WorkerLoop(port, boot.settings);
  scope[Symbol.for("bulkhead.worker")] = (text: string) =>
    loop.send(frame(Kind.Warning, 0, { text }));
  scope[CALLER] = loop.calls.call;
  catchFaults(loop);
  const exit = interceptExit(loop);
  interceptUpgrades(currentTask);
  try {
    const { settings } = boot;
    const worker = { exit, retire: () => loop.askToRetire() };
    const load = () =>
      settings.isJobs ? loadJobs(settings, worker) : loadApp(settings, worker, loop.listener);
    loop.serve(await watchApp(settings, loop.send, load));
  } catch (error) {
    loop.send(frame(Kind.Fault, 0, { text: describe(error) }));
  }
}
