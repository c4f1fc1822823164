/**
 * The command line. It serves a module in Workers, as `deno serve` does on one thread; `--help`
 * lists its flags. Importing this module runs it.
 *
 * @module
 */
import { resolve, toFileUrl } from "@std/path";
import { describe } from "../wire/log.ts";
import { type Flags, help, parseFlags } from "./config/flags.ts";
import { variable } from "./config/run_plan.ts";
import { daemonParent, startDaemon } from "./daemon.ts";
import { oneLine, packageRoot } from "./failure.ts";
import { Log } from "./log.ts";
import { holdPidFile } from "./pid_file.ts";
import { Runner } from "./runner.ts";
import { onSignals } from "./signals.ts";

/** After a second signal, Workers have this long to be ended in good order. */
const FORCE_MS = 500;

async function main(): Promise<void> {
  const flags = parseFlags(Deno.args);
  if (flags.help) return console.log(help());
  if (flags.version) {
    const { default: { version } } = await import("../../deno.json", { with: { type: "json" } });
    return console.log(`bulkhead ${version}`);
  }
  const cwd = Deno.cwd();
  // The checkout's own task runs in its root, wherever it was typed. Another project's task means
  // its paths to start from its own root.
  const typedIn = variable("INIT_CWD");
  if (typedIn && `${toFileUrl(cwd).href}/` === packageRoot()) Deno.chdir(typedIn);

  const logFile = flags.log && resolve(flags.log);
  const log = new Log(logFile, flags["log-format"] ?? "text", flags.verbose ?? false);
  const tellParent = daemonParent();
  if (flags.daemon && !tellParent) return console.log((await startDaemon(cwd, logFile)).join("\n"));
  await run(flags, log, tellParent);
}

async function run(flags: Flags, log: Log, tellParent: ReturnType<typeof daemonParent>) {
  const runner = new Runner(flags, log);
  const signalled = Promise.withResolvers<void>();
  onSignals({
    stop(signal) {
      log.info(`Stopping on ${signal}`);
      signalled.resolve(runner.stop());
    },
    force(signal, code) {
      log.warn(`Forced to stop by ${signal}`);
      Deno.exitCode = code;
      setTimeout(() => Deno.exit(), FORCE_MS);
      runner.destroy();
    },
    reload() {
      log.reopen();
      runner.reload();
    },
  });
  // A layer's or a plugin's stray error must not end every request.
  const uncaught = (event: Event, error: unknown) => {
    event.preventDefault();
    log.error(`Uncaught on the listener's thread: ${describe(error)}`);
  };
  addEventListener("error", (event) => uncaught(event, event.error));
  addEventListener("unhandledrejection", (event) => uncaught(event, event.reason));

  try {
    if (flags.pid) holdPidFile(resolve(flags.pid));
    const lines = await runner.start();
    lines.forEach(log.info);
    if (tellParent) await tellParent({ lines });
    else if (flags.log) console.log(lines.join("\n"));
    if (runner.suggestions && log.format === "text" && !tellParent) console.log(runner.suggestions);
  } catch (error) {
    if (!runner.stopping) {
      await runner.stop();
      const failure = log.explain(error);
      if (flags.log) log.error(failure);
      if (tellParent) await tellParent({ failure });
      else console.error(`bulkhead: ${failure}`);
      return void (Deno.exitCode = 1);
    }
  }
  await signalled.promise;
  log.info("Stopped");
}

// `Deno.exit`, because a thread that never yields would keep the process alive.
main().then(() => Deno.exit(), (error) => {
  console.error(`bulkhead: ${oneLine(error)}`);
  Deno.exit(1);
});
