/** Watches for what an app keeps or does apart from its requests, and tells the listener. */
import { workerThreads } from "../../runtime/threads.ts";
import type { WorkerSettings } from "../../wire/boot.ts";
import { frame, Kind, type Send } from "../../wire/frames/frame.ts";
import type { Report } from "../../wire/sign.ts";
import { warn } from "../app/warn.ts";
import type { LoadedApp } from "../load_app.ts";
import { watchEnvironment } from "./environment.ts";
import { watchFiles } from "./files.ts";
import { commonJs, intercept } from "./intercept.ts";
import { watchPackages } from "./packages.ts";
import { TimerWatch } from "./timers.ts";

/** Loads the app under watch. Before it is closed, its jobs have time to finish. */
export async function watchApp(
  settings: WorkerSettings,
  send: Send,
  load: () => LoadedApp | Promise<LoadedApp>,
): Promise<LoadedApp> {
  const report: Report = (...sign) => send(frame(Kind.Sign, 0, { text: JSON.stringify(sign) }));
  let isLoaded = false;
  const timers = new TimerWatch(report);
  timers.followCalls(globalThis, "fetch");
  if (settings.hasCopies) watchFiles(report, () => isLoaded, settings.maxRequests > 1);
  // A subprocess takes all of these with it.
  const isThread = settings.outlet === undefined;
  if (isThread) {
    watchEnvironment(report, settings.staleVariables);
    watchAddons(report);
    watchThreads(report);
  }

  const app = await load();
  isLoaded = true;
  Promise.resolve(app.evaluation).then(() => timers.loaded());
  if (settings.hasCopies) watchPackages(report);
  return {
    ...app,
    async close() {
      // Each of these frames puts off the pool's deadline for the cleanup.
      const jobs = timers.finish(
        settings.finishTime,
        () => settings.isJobs || send(frame(Kind.Retire)),
      );
      // A consumer of a queue takes new jobs until its listener of SIGTERM tells it not to.
      if (!settings.isJobs) {
        await jobs;
        // The app's cleanup may wait for an interval, such as one that flushes a buffer.
        timers.resume();
      }
      // The app's cleanup may finish the job, and may end in an exit.
      addEventListener("unload", () => {
        const place = timers.unfinished;
        if (!place) return;
        warn(
          `A Worker ended in the middle of a job, which has ${settings.finishTime} ms to finish: ` +
            `its timer was set at ${place}`,
        );
      });
      await app.close(jobs);
    },
  };
}

function watchAddons(report: Report): void {
  intercept(commonJs()._extensions, ".node", (load, args) => {
    const loaded = load(...args);
    report("addon", String(args[1]));
    return loaded;
  });
}

function watchThreads(report: Report): void {
  process.on("worker", ({ threadId }) => report("thread", `worker-${threadId}`));
  globalThis.Worker = new Proxy(Worker, {
    construct(target, args, newTarget) {
      const before = workerThreads();
      const worker = Reflect.construct(target, args, newTarget);
      // It does not tell its id. If another thread started meanwhile, either could be this one.
      const started = workerThreads().filter((name) => !before.includes(name));
      if (started.length === 1) report("thread", started[0]!);
      return worker;
    },
  });
}
