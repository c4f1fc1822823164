/** Finds the deno.json that this process runs under. */
import { dirname, fromFileUrl, join, toFileUrl } from "@std/path";
import { granted } from "./granted.ts";
import { program } from "./program.ts";

let known: string | undefined;

/** For a process that its parent has told. */
export function setMainDirectory(folder: string | undefined): void {
  known = folder;
}

/** Where Deno began its search for this program's deno.json. */
export function mainDirectory(): string | undefined {
  if (known) return known;
  const main = Deno.mainModule;
  if (!main?.startsWith("file:")) return undefined;
  const installed = /^(.*?\/)node_modules\//.exec(main)?.[1];
  if (installed) {
    // From a folder outside that project, Deno would not find the package's own dependencies.
    const isInside = `${toFileUrl(program().folder)}/`.startsWith(installed);
    return isInside ? undefined : dirname(fromFileUrl(main));
  }
  // `deno run @bulkhead/http/cli` is a file of the clone, but runs under the project that links it.
  const isLinkedCli = main === new URL("../cli/main.ts", import.meta.url).href &&
    /"links"\s*:/.test(readDenoConfig(Deno.cwd()) ?? "");
  return isLinkedCli ? undefined : dirname(fromFileUrl(main));
}

/** The text of the nearest deno.json, from a folder upwards. */
export function readDenoConfig(from: string): string | undefined {
  for (let folder = from;; folder = dirname(folder)) {
    const text = readIfAllowed(join(folder, "deno.json")) ??
      readIfAllowed(join(folder, "deno.jsonc"));
    if (text !== undefined || folder === dirname(folder)) return text;
  }
}

export function readIfAllowed(path: string): string | undefined {
  try {
    return granted({ name: "read", path }) ? Deno.readTextFileSync(path) : undefined;
  } catch {
    return undefined;
  }
}
