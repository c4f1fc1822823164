import { granted } from "../../runtime/granted.ts";
import { fileProblem } from "../failure.ts";

/** Linux counts a process's start in ticks of this many milliseconds, on every machine. */
const TICK_MS = 10;
/** It gives the time of boot in whole seconds. */
const SLACK_MS = 1000;

/** Writes this process's id to a file, which is locked while it runs and goes when it does. */
export function holdPidFile(path: string): void {
  const held = read(path).trim();
  if (!/^\d*$/.test(held)) {
    throw new Error(
      `Invalid --pid: ${path} holds something other than a process id; name another file`,
    );
  }
  let isFree: boolean;
  try {
    const file = Deno.openSync(path, { read: true, write: true, create: true });
    isFree = lock(file) && !mayHaveWritten(+held, file.statSync().mtime);
    if (isFree) {
      file.truncateSync();
      file.writeSync(new TextEncoder().encode(`${Deno.pid}\n`));
      addEventListener("unload", () => release(path, file));
    }
  } catch (error) {
    throw new Error(`Cannot write ${path} (--pid): ${fileProblem(error)}`);
  }
  if (isFree) return;
  throw new Error(
    `Process ${held} has ${path} (--pid): stop it, or remove the file if it is stale`,
  );
}

function release(path: string, file: Deno.FsFile): void {
  try {
    if (+read(path) === Deno.pid) Deno.removeSync(path);
    file.close();
  } catch { /* The next start finds it stale. */ }
}

function read(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return "";
    throw new Error(`Cannot read ${path} (--pid): ${fileProblem(error)}`);
  }
}

/** False if another process has the lock. On Windows a lock would keep readers out. */
function lock(file: Deno.FsFile): boolean {
  try {
    return Deno.build.os === "windows" || file.tryLockSync(true);
  } catch {
    // Some file systems have no locks.
    return true;
  }
}

/**
 * Whether a process that takes no lock may be the file's owner. Ids are given out again, and after a
 * restart of a container this one may be a thread's, or that of the shell that started the CLI.
 */
function mayHaveWritten(pid: number, written: Date | null): boolean {
  if (pid <= 0 || pid === Deno.pid || pid === Deno.ppid || !isRunning(pid)) return false;
  if (Deno.build.os !== "linux") return true;
  try {
    const status = Deno.readTextFileSync(`/proc/${pid}/status`);
    const isThread = Number(/^Tgid:\s*(\d+)/m.exec(status)![1]) !== pid;
    if (isThread || /^State:\s*Z/m.test(status)) return false;
    return !written || startOf(pid) <= written.getTime() + SLACK_MS;
  } catch {
    // Deno opens /proc only to a program that may do everything. The lock has to do.
    return false;
  }
}

/** Field 22 of proc_pid_stat(5). The name before it is in brackets, and may hold anything. */
function startOf(pid: number): number {
  const ticks = Deno.readTextFileSync(`/proc/${pid}/stat`).replace(/^.*\) /s, "").split(" ")[19];
  const boot = /^btime (\d+)/m.exec(Deno.readTextFileSync("/proc/stat"))![1];
  return Number(boot) * 1000 + Number(ticks) * TICK_MS;
}

function isRunning(pid: number): boolean {
  if (!granted({ name: "run" })) return false;
  try {
    Deno.kill(pid, 0);
    return true;
  } catch (error) {
    return error instanceof Deno.errors.PermissionDenied;
  }
}
