/**
 * The folder that the CLI's paths start from. After `cd current` it is wherever that link leads now.
 * An app in a thread shares the process's current folder, and may change it, as Next.js does.
 */
import { SEPARATOR } from "@std/path";
import { mainDirectory, setMainDirectory } from "../../runtime/deno_config.ts";
import { variable } from "../../runtime/environment.ts";
import { relocateFlags } from "../../runtime/flags.ts";
import { leaveRemovedFolder, program, realFolder, setProgram } from "../../runtime/program.ts";
import { shorten } from "../failure.ts";

/** The system knows only the real folder. The shell says by which name it was entered. */
export function enteredAs(): string | undefined {
  const typed = variable("PWD");
  return typed && realFolder(typed) === program().folder ? typed : undefined;
}

/** Before a reload: goes where `name` leads now. Returns a function that goes back. */
export function reenter(name: string | undefined): () => void {
  const was = program().folder;
  const now = name && realFolder(name);
  if (now && now !== was) move(was, now);
  else leaveRemovedFolder([was]);
  return () => now && now !== was && realFolder(was) ? move(now, was) : undefined;
}

/** New subprocesses must find their deno.json when the old release has gone. */
function move(from: string, to: string): void {
  const moved = (path: string) =>
    (path + SEPARATOR).startsWith(from + SEPARATOR) ? to + path.slice(from.length) : path;
  const main = mainDirectory();
  relocateFlags(moved);
  setMainDirectory(main && moved(main));
  setProgram({ ...program(), folder: to });
  Deno.chdir(to);
}

/** What to tell the owner of a config file, if the app has moved. */
export function movedFolderWarning(): string | undefined {
  const now = Deno.cwd();
  if (now === program().folder) return undefined;
  return `The app has changed the current folder to ${shorten(now)}, for the config's code too: ` +
    "give that code absolute paths, as from import.meta.dirname";
}
