/** Sees the files that the app writes anew. Appending to one is no sign of state. */
import type { Report } from "../../wire/sign.ts";
import { builtin, intercept, type Method } from "./intercept.ts";

/** An app may write any number of files, each once. Past this many it starts to forget. */
const MOST_FILES = 1000;
/** Devices, locks, and what is renamed once it is whole. */
const PASSING = /^\/(dev|proc|sys)\/|\.(te?mp|lock)$/;
/** O_TRUNC on Linux. */
const TRUNCATE = 0o1000;

/**
 * What is written while the app loads comes from its code, and is the same in each Worker. To load
 * `node:fs` is a twentieth of a small app's start, so that is only for a Worker that `lasts`.
 */
export function watchFiles(report: Report, isLoaded: () => boolean, lasts: boolean): void {
  const reported = new Set<string>();
  const watch = (owner: object, names: string[], writtenAnew: Method) => {
    for (const name of names.flatMap((name) => [name, `${name}Sync`])) {
      intercept(owner, name, (call, args) => {
        const file = isLoaded() && writtenAnew(...args);
        const path = file instanceof URL ? file.pathname : file;
        if (typeof path === "string" && !reported.has(path) && !PASSING.test(path)) {
          if (reported.size === MOST_FILES) reported.clear();
          reported.add(path);
          report("file", path);
        }
        return call(...args);
      });
    }
  };
  watch(Deno, ["writeFile", "writeTextFile"], (path, _, how) => {
    return !how?.append && !how?.createNew && path;
  });
  watch(Deno, ["open"], (path, how) => how?.truncate && !how.createNew && path);
  watch(Deno, ["create"], (path) => path);
  // Node's `rename` goes through Deno's, and its streams and promises through its `open`.
  watch(Deno, ["rename"], (_, path) => path);
  if (!lasts) return;
  const fs = builtin("node:fs");
  watch(fs, ["writeFile"], (path, _, how) => truncates(how?.flag ?? "w") && path);
  watch(fs, ["open"], (path, flags) => truncates(flags) && path);
}

function truncates(flags: unknown): boolean {
  return typeof flags === "number" ? (flags & TRUNCATE) !== 0 : flags === "w" || flags === "w+";
}
