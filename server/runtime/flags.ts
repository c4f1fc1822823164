/** The flags that this process was started with. */
import { resolve } from "@std/path";
import { hasAllPermissions } from "./permissions.ts";

/** Flags that decide how modules resolve and which APIs exist, so a subprocess needs them too. */
const WITH_PATH = /^(-c|--config|--import-map|--cert)$/;
const INHERITED =
  /^--(unstable-[\w-]+|no-config|no-lock|no-remote|cached-only|node-modules-dir)(=|$)/;
/** Deno does not tell a program its own flags. Linux does, if the program may do everything. */
export function inheritedFlags(): string[] {
  if (Deno.build.os !== "linux" || !hasAllPermissions()) return [];
  let words: string[];
  try {
    words = Deno.readTextFileSync("/proc/self/cmdline").split("\0");
  } catch {
    return [];
  }
  words = words.slice(1, -1 - Deno.args.length);
  return words.flatMap((word, at) => {
    const [name = "", value = words[at + 1] ?? ""] = word.split(/=(.*)/s);
    if (!WITH_PATH.test(name)) return INHERITED.test(word) ? [word] : [];
    return [name, /^\w\w+:/.test(value) ? value : resolve(value)];
  });
}
