/** `--daemon`: the same command again in a session of its own, which reports back how it started. */
import { PERMISSIONS } from "../runtime/permissions.ts";
import { variable } from "./config/run_plan.ts";
import { fileProblem } from "./failure.ts";

const MARK = "BULKHEAD_DAEMON";

export type Report = { lines: string[] } | { failure: string };

/** In a daemon: the way to tell its parent how the start went. */
export function daemonParent(): ((report: Report) => Promise<void>) | undefined {
  if (!variable(MARK) || !process.send) return undefined;
  Deno.env.delete(MARK);
  return (report) =>
    new Promise((resolve) =>
      process.connected ? process.send!(report, () => resolve()) : resolve()
    );
}

/** Resolves with what to print once the daemon listens, or rejects with why it did not start. */
export async function startDaemon(cwd: string, log: string | undefined): Promise<string[]> {
  const args = denoArguments();
  const { openSync } = process.getBuiltinModule("node:fs");
  let output: number | "ignore";
  try {
    output = log ? openSync(log, "a") : "ignore";
  } catch (error) {
    throw new Error(`Cannot open ${log} (--log): ${fileProblem(error)}`);
  }
  const child = process.getBuiltinModule("node:child_process").spawn(Deno.execPath(), args, {
    cwd,
    env: { ...Deno.env.toObject(), [MARK]: "1" },
    detached: true,
    stdio: ["ignore", output, output, "ipc"],
  });
  const exited = new Promise<Report>((resolve) => {
    child.on("error", ({ message }) => resolve({ failure: `Cannot start the daemon: ${message}` }));
    child.on("close", (code, signal) => {
      const how = signal ?? `exit code ${code}`;
      resolve({ failure: `The daemon ended with ${how}: run it without --daemon to see why` });
    });
  });
  // Whoever gives up waiting does not expect a server to appear later.
  Deno.addSignalListener("SIGINT", () => child.kill("SIGTERM"));
  Deno.addSignalListener("SIGTERM", () => child.kill("SIGTERM"));
  const said = new Promise<Report>((resolve) => child.once("message", resolve));
  const report = await Promise.race([said, exited]);
  if ("failure" in report) {
    await exited;
    throw new Error(report.failure);
  }
  const note = log ? "" : "; without --log its log is discarded";
  return [...report.lines, `Running in the background as process ${child.pid}${note}`];
}

/** Deno does not tell a program its flags, and a daemon must not get more rights than were given. */
function denoArguments(): string[] {
  const hasAll = PERMISSIONS.every((name) => {
    const { state, partial } = Deno.permissions.querySync({ name });
    return state === "granted" && !partial;
  });
  if (!hasAll) throw new Error("Cannot start a daemon: run again with -A, or without --daemon");
  if (Deno.build.os !== "linux") return ["run", "-A", Deno.mainModule, ...Deno.args];
  return Deno.readTextFileSync("/proc/self/cmdline").split("\0").slice(1, -1);
}
