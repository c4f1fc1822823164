import { fileProblem } from "../failure.ts";

/** Writes this process's id to a file, which goes when the process does. */
export function holdPidFile(path: string): void {
  const held = read(path).trim();
  if (!/^\d*$/.test(held)) {
    throw new Error(
      `Invalid --pid: ${path} holds something other than a process id; name another file`,
    );
  }
  if (+held > 0 && +held !== Deno.pid && isRunning(+held)) {
    throw new Error(
      `Process ${held} has ${path} (--pid): stop it, or remove the file if it is stale`,
    );
  }
  try {
    Deno.writeTextFileSync(path, `${Deno.pid}\n`);
  } catch (error) {
    throw new Error(`Cannot write ${path} (--pid): ${fileProblem(error)}`);
  }
  addEventListener("unload", () => {
    try {
      if (+read(path) === Deno.pid) Deno.removeSync(path);
    } catch { /* The next start finds it stale. */ }
  });
}

function read(path: string): string {
  try {
    return Deno.readTextFileSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return "";
    throw new Error(`Cannot read ${path} (--pid): ${fileProblem(error)}`);
  }
}

/** Asking needs `--allow-run`. Without that, a file that was left behind must not block a start. */
function isRunning(pid: number): boolean {
  if (Deno.permissions.querySync({ name: "run" }).state !== "granted") return false;
  try {
    Deno.kill(pid, 0);
    return true;
  } catch (error) {
    return error instanceof Deno.errors.PermissionDenied;
  }
}
