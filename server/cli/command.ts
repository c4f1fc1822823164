import { resolve, toFileUrl } from "@std/path";
import { setMainDirectory } from "../runtime/deno_config.ts";
import { variable } from "../runtime/environment.ts";
import { denoFlags, setDenoFlags } from "../runtime/flags.ts";
import { setProgram } from "../runtime/program.ts";
import { checkDenoVersion } from "../runtime/version.ts";
import { type Flags, help, parseFlags } from "./config/flags.ts";
import { oneLine, packageRoot } from "./failure.ts";
import { checkLogPath } from "./log/log_file.ts";
import { startDaemon } from "./process/daemon.ts";
import {
  type Handover,
  ownOrigin,
  releaseHangUp,
  restart,
  takeHandover,
} from "./process/restart.ts";
import { workerPermissions } from "./project/app_permissions.ts";
import { planLaunch } from "./project/launch_plan.ts";

/** Does what the command line says, and exits. */
export function runCommand(): void {
  // `Deno.exit`, because a thread that never yields would keep the process alive.
  main().then(() => Deno.exit(), (error) => {
    console.error(`bulkhead: ${oneLine(error)}`);
    Deno.exit(1);
  });
}

async function main(): Promise<void> {
  const [handover, args] = takeHandover(Deno.args);
  if (handover) releaseHangUp();
  const flags = parseFlags(args);
  if (flags.help) return console.log(help());
  if (flags.version) {
    const { default: { version } } = await import("../../deno.json", { with: { type: "json" } });
    return console.log(`bulkhead ${version}`);
  }
  checkDenoVersion();
  if (handover) {
    setDenoFlags(handover.flags);
    setMainDirectory(handover.folder);
    return await serveHere(flags, handover);
  }

  const origin = flags.watch ? ownOrigin() : undefined;
  enterTypedFolder();
  const { restartUnder, warning, ...plan } = await planLaunch(flags);
  if (warning) console.error(`bulkhead: ${warning}`);
  const next = { ...plan, flags: restartUnder ?? [], origin };
  if (!restartUnder) return await serveHere(flags, next);
  if (!flags.daemon) return void (Deno.exitCode = await restart(next));
  const log = flags.log && checkLogPath(resolve(flags.log));
  console.log((await startDaemon(next, log)).join("\n"));
}

/**
 * The checkout's own task runs in its root, wherever it was typed. Another project's task means its
 * paths to start from its own root.
 */
function enterTypedFolder(): void {
  const typedIn = variable("INIT_CWD");
  if (!typedIn || `${toFileUrl(Deno.cwd()).href}/` !== packageRoot()) return;
  // The paths in Deno's own flags start from the folder that is about to be left.
  denoFlags();
  Deno.chdir(typedIn);
}

/** A process that only starts another does not evaluate the server. */
async function serveHere(flags: Flags, handover: Handover): Promise<void> {
  setProgram({ args: flags.appArgs ?? [], folder: Deno.cwd(), reloadsOnHangUp: true });
  const { runUntilStopped } = await import("./process/lifecycle.ts");
  const permissions = handover.permissions && workerPermissions(handover.permissions);
  await runUntilStopped({ ...flags, permissions, projectFiles: handover.projectFiles }, handover);
}
