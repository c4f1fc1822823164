/** Deno does not tell a program its own flags, so they are asked of the operating system. */

/**
 * The words between `deno` and the program's own arguments, or undefined if they cannot be learnt.
 * Outside Linux they come from `ps`, which splits a word that holds a space.
 */
export function denoCommandLine(): string[] | undefined {
  try {
    const isLinux = Deno.build.os === "linux";
    const words = isLinux
      ? readProc()?.split("\0").slice(0, -1)
      : output("ps", "-ww", "-o", "args=", "-p", String(Deno.pid))?.trim().split(" ");
    const own = isLinux ? Deno.args : Deno.args.flatMap((word) => word.split(" "));
    return words?.slice(1, words.length - own.length);
  } catch {
    return undefined;
  }
}

function readProc(): string | undefined {
  const path = `/proc/${Deno.pid}/cmdline`;
  try {
    if (Deno.permissions.querySync({ name: "read", path }).state === "granted") {
      return Deno.readTextFileSync(path);
    }
  } catch {
    // Deno opens /proc only to a program that may do everything.
  }
  return output("cat", path);
}

/** What a program prints, if this process may run it. */
function output(command: string, ...args: string[]): string | undefined {
  if (Deno.permissions.querySync({ name: "run", command }).state !== "granted") return undefined;
  const { success, stdout } = new Deno.Command(command, { args, stderr: "null" }).outputSync();
  return success ? new TextDecoder().decode(stdout) : undefined;
}
