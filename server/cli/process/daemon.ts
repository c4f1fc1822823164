/** `--daemon`: the same command again in a session of its own, which reports back how it started. */
import { fileProblem } from "../failure.ts";
import { type Handover, restartArguments } from "./restart.ts";

export type Report = { lines: string[] } | { failure: string };

/** In a daemon: tells its parent how the start went. */
export function tellParent(report: Report): Promise<void> {
  return new Promise((resolve) =>
    process.connected ? process.send!(report, () => resolve()) : resolve()
  );
}

/** Resolves with what to print once the daemon listens, or rejects with why it did not start. */
export async function startDaemon(
  handover: Handover,
  log: string | undefined,
): Promise<string[]> {
  const args = restartArguments({ ...handover, parent: "detaches" });
  const { openSync } = process.getBuiltinModule("node:fs");
  let output: number | "ignore";
  try {
    output = log ? openSync(log, "a") : "ignore";
  } catch (error) {
    throw new Error(`Cannot open ${log} (--log): ${fileProblem(error)}`);
  }
  const child = process.getBuiltinModule("node:child_process").spawn(Deno.execPath(), args, {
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
