/** The life of the process that serves: its log, its signals, its pid file and its exit code. */
import { resolve } from "@std/path";
import { describe } from "../../wire/log.ts";
import { type Flags, isOwnFlag } from "../config/flags.ts";
import { Log } from "../log/log.ts";
import { LogFile } from "../log/log_file.ts";
import { checkProjectFile } from "../project/manifest.ts";
import { Runner } from "../runner.ts";
import { tellParent } from "./daemon.ts";
import { holdPidFile } from "./pid_file.ts";
import { type Handover, onParentGone, type Origin, prepareStartOver } from "./restart.ts";
import { onSignals } from "./signals.ts";

/** After a second signal, Workers have this long to be ended in good order. */
const FORCE_MS = 500;

let isSignalled = false;

export async function runUntilStopped(flags: Flags, { parent, origin }: Handover): Promise<void> {
  const isDaemon = parent === "detaches";
  const file = flags.log && flags.log !== "-"
    ? new LogFile(resolve(flags.log), isDaemon)
    : undefined;
  const log = new Log(file, flags["log-format"] ?? "text", flags.verbose ?? false);
  const runner: Runner = new Runner(
    flags,
    log,
    () => startOver(runner, flags, log, parent ? undefined : origin),
  );
  const stopped = stopOnSignals(runner, log);
  if (parent === "supervises") onParentGone(() => Deno.exit(1));
  logUncaught(log);
  const stray = flags.appArgs?.find(isOwnFlag);
  if (stray) log.info(`${stray} follows --, so it goes to the app and not to the runner`);

  try {
    if (flags.pid) holdPidFile(resolve(flags.pid));
    const lines = await runner.start();
    lines.forEach(log.info);
    // Whoever is told that it listens may look in the log next.
    await log.flush();
    if (isDaemon) await tellParent({ lines });
    else if (file) log.print(lines.join("\n"));
    if (runner.suggestions && log.format === "text" && !isDaemon) log.print(runner.suggestions);
  } catch (error) {
    if (!runner.stopping) {
      await runner.stop();
      const failure = log.explain(error);
      if (file) log.error(failure);
      if (isDaemon) await tellParent({ failure });
      else log.print(`bulkhead: ${failure}`, true);
      Deno.exitCode = 1;
      return await log.flush();
    }
  }
  await stopped;
  log.info("Stopped");
  await log.flush();
}

/** Resolves when a signal has come and the runner has stopped. */
function stopOnSignals(runner: Runner, log: Log): Promise<void> {
  return new Promise((resolve) =>
    onSignals({
      stop(signal) {
        isSignalled = true;
        log.info(`Stopping on ${signal}`);
        resolve(runner.stop());
      },
      force(signal, code) {
        log.warn(`Forced to stop by ${signal}`);
        Deno.exitCode = code;
        setTimeout(() => Deno.exit(), FORCE_MS);
        runner.destroy();
      },
      // New subprocesses take over the output as it is then, so the log is reopened first.
      reload: () => log.reopen().then(() => runner.reload()),
      reopen: () => log.reopen(),
    })
  );
}

/** For `--watch`, when the project or an env file has changed. */
async function startOver(runner: Runner, flags: Flags, log: Log, origin?: Origin): Promise<void> {
  try {
    const replace = origin && prepareStartOver(origin);
    if (!replace) {
      log.warn("Deno reads that file only at its start: restart to apply it");
      return runner.reload();
    }
    flags.projectFiles?.forEach(checkProjectFile);
    log.info("Restarting");
    await runner.stop();
    await log.flush();
    if (isSignalled) return;
    replace();
    throw new Error("Deno did not start");
  } catch (error) {
    log.error(`Cannot restart: ${log.explain(error)}`);
    if (runner.stopping) await log.flush().then(() => Deno.exit(1));
  }
}

/** A layer's or a plugin's stray error must not end every request. */
function logUncaught(log: Log): void {
  const uncaught = (event: Event, error: unknown) => {
    event.preventDefault();
    log.error(`Uncaught on the listener's thread: ${describe(error)}`);
  };
  addEventListener("error", (event) => uncaught(event, event.error));
  addEventListener("unhandledrejection", (event) => uncaught(event, event.reason));
}
