/** An app in a thread shares the CLI's current folder, and may change it, as Next.js does. */
import { program } from "../../runtime/program.ts";
import { shorten } from "../failure.ts";

/** A new build removes the folder that the old one moved to, and no thread can start from there. */
export function leaveRemovedFolder(): void {
  try {
    Deno.cwd();
  } catch {
    Deno.chdir(program().folder);
  }
}

/** What to tell the owner of a config file, if the app has moved. */
export function movedFolderWarning(): string | undefined {
  const now = Deno.cwd();
  if (now === program().folder) return undefined;
  return `The app has changed the current folder to ${shorten(now)}, for the config's code too: ` +
    "give that code absolute paths, as from import.meta.dirname";
}
