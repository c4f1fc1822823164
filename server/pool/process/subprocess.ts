import { granted } from "../../runtime/granted.ts";
import type { NodeSocket } from "../../wire/frames/stream_port.ts";
import type { Launch } from "./launch.ts";

/** A process that the app started may keep the sockets open, so they get only this long to close. */
const LAST_FRAMES_MS = 100;
/** How long a subprocess that has a profile or coverage to write gets, before it is killed. */
const WRITING_MS = 10_000;

/** A running subprocess. */
export interface Subprocess {
  /** To and from its relay. */
  readonly wire: NodeSocket;
  /** From its Worker. */
  readonly outlet: NodeSocket;
  /** How it ended, once all that it wrote has been read. */
  readonly ended: Promise<string>;
  kill(): void;
}

/** Ends what a subprocess has started, but for what it put in a group of its own. */
export function killGroup(leader: number): void {
  try {
    if (granted({ name: "run" })) Deno.kill(-leader, "SIGKILL");
  } catch { /* Nothing is left of it, or the system has no groups. */ }
}

export function startSubprocess({ args, cwd, source, writesAtExit }: Launch): Subprocess {
  // "inherit" would be the files that this process began with, and not a log that it has reopened.
  const output = Deno.build.os === "windows" ? ["inherit", "inherit"] as const : [1, 2];
  // The sockets have descriptors of their own, so nothing that the app prints can disturb them.
  const child = process.getBuiltinModule("node:child_process").spawn(Deno.execPath(), args, {
    cwd: cwd(),
    // It then leads a process group, which has the app's own children too.
    detached: Deno.build.os !== "windows",
    stdio: ["pipe", ...output, "pipe", "pipe"],
  });
  const exit = new Promise<string>((resolve) => {
    child.on("error", (error) => resolve(error.message));
    child.on("exit", (code, signal) => resolve(signal ? `signal ${signal}` : `exit code ${code}`));
  });
  const sockets = (child.stdio?.slice(3) ?? []) as unknown as NodeSocket[];
  const [wire, outlet] = sockets;
  if (!wire || !outlet || child.pid === undefined) throw new Error(`Cannot run ${Deno.execPath()}`);
  child.stdin!.on("error", () => {}).end(source);
  const closed = Promise.all(sockets.map((one) => new Promise((done) => one.on("close", done))));
  const ended = exit.then(async (status) => {
    killGroup(child.pid!);
    const destroy = () => sockets.forEach((socket) => socket.destroy());
    // The event loop reads the sockets between a timer and an immediate, however late it is.
    const timer = setTimeout(() => setImmediate(destroy), LAST_FRAMES_MS);
    await closed;
    clearTimeout(timer);
    return status;
  });
  const kill = () => void child.kill("SIGKILL");
  const hangUp = () => {
    wire.destroy();
    const timer = setTimeout(kill, WRITING_MS);
    exit.then(() => clearTimeout(timer));
  };
  return { wire, outlet, ended, kill: writesAtExit ? hangUp : kill };
}
