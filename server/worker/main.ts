/** The entry of every Worker thread, in the listener's process or in a subprocess. */
import { locks, type ThreadBoot } from "../wire/boot.ts";
import { frame, Kind } from "../wire/frames/frame.ts";
import { describe } from "../wire/log.ts";
import { CALLER } from "../wire/request_host.ts";
import { interceptUpgrades } from "../wire/web_socket.ts";
import { currentTask } from "./current_task.ts";
import { catchFaults } from "./faults.ts";
import { loadApp } from "./load_app.ts";
import { ThreadPort } from "./thread_port.ts";
import { WorkerLoop } from "./worker_loop.ts";

const scope = globalThis as unknown as Record<symbol, unknown> & {
  postMessage(message: unknown): void;
};

// Listening before any await matters: a message that comes earlier is lost.
addEventListener("message", (event) => {
  const boot = (event as MessageEvent<ThreadBoot>).data;
  locks().request(boot.lock, {}, () => {
    scope.postMessage(boot.lock);
    start(boot);
    return new Promise(() => {});
  });
}, { once: true });

async function start(boot: ThreadBoot): Promise<void> {
  const port = new ThreadPort(boot);
  const loop = new WorkerLoop(port, boot.settings);
  scope[Symbol.for("bulkhead.worker")] = (text: string) =>
    loop.send(frame(Kind.Warning, 0, { text }));
  scope[CALLER] = loop.calls.call;
  catchFaults(loop);
  interceptUpgrades(currentTask);
  try {
    loop.serve(await loadApp(boot.settings));
  } catch (error) {
    loop.send(frame(Kind.Fault, 0, { text: describe(error) }));
  }
}
