import type { Program } from "../wire/boot.ts";

let given: Program | undefined;

/** This program's own facts, unless the CLI has set them. */
export function program(): Program {
  return given ?? { args: [...Deno.args], folder: Deno.cwd(), reloadsOnHangUp: false };
}

export function setProgram(facts: Program): void {
  given = facts;
}

/** Where a path leads, or undefined if nothing is there or it may not be read. */
export function realFolder(path: string): string | undefined {
  try {
    const { state } = Deno.permissions.querySync({ name: "read", path });
    return state === "granted" ? Deno.realPathSync(path) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Deno starts no thread or subprocess from a folder that has been removed, as an old release or an
 * old build is. The process then moves to the first of these that is still there. Returns whether it
 * has a folder.
 */
export function leaveRemovedFolder(refuges: readonly (string | URL)[]): boolean {
  return [undefined, ...refuges].some((folder) => {
    try {
      if (folder === undefined) Deno.cwd();
      else Deno.chdir(folder);
      return true;
    } catch {
      return false;
    }
  });
}

/** For a pool that is about to start a Worker. */
export function ensureFolder({ program, app }: { program: Program; app: string }): void {
  const beside = app.startsWith("file:") ? [new URL(".", app)] : [];
  if (leaveRemovedFolder([program.folder, ...beside])) return;
  throw new Error(`the current folder, ${program.folder}, has been removed; restart the server`);
}
