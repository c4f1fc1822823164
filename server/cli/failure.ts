/** Failures as an operator should read them: one line that names the cause, and no stack. */
import { fromFileUrl, relative } from "@std/path";
import { isError } from "../../pipeline/util/realm.ts";
import { granted } from "../runtime/granted.ts";
import { program } from "../runtime/program.ts";
import { describe } from "../wire/log.ts";

const FRAME = /^\s+at (?:async )?(?:.* \()?(\S+:\d+|<anonymous>|native|index \d+)\)?(?: \{)?$/;
const EXCERPT = /^\s*\d*\s*\|/;
const CAUSE = /^\s*(?:\[cause\]:|Caused by:?) (.*)/;

/** The folder, or URL, that this package is in. */
export const packageRoot = (): string => new URL("../../", import.meta.url).href;

/** An error for something that users' code threw. As a pool's does, it has their stack as its text. */
export function failed(what: string, thrown: unknown): Error {
  return new Error(`${what}: ${describe(thrown)}`);
}

export function failureText(error: unknown): string {
  return isError(error) ? error.message : describe(error);
}

/** The message, its causes, and the first place in the stack that is in the user's own code. */
export function oneLine(error: unknown): string {
  const lines = failureText(error).split("\n").filter((line) => !EXCERPT.test(line));
  const top = lines.findIndex((line) => FRAME.test(line));
  const said = top < 0 ? lines : lines.slice(0, top);
  const causes = lines.slice(said.length).flatMap((line) => CAUSE.exec(line)?.[1] ?? []);
  const own = ["server/", "pipeline/", "client/"].map((folder) => packageRoot() + folder);
  const places = lines.flatMap((line) => FRAME.exec(line)?.[1] ?? [])
    .filter((place) => /^(file|https?):.*:\d+$/.test(place))
    .filter((place) => !own.some((folder) => place.startsWith(folder)));
  const place = places.find((place) => !/\/(node_modules|npm)\//.test(place)) ??
    places.find((place) => !place.startsWith(packageRoot()));
  const text = [said.map((line) => line.trim()).join(" ").trim(), ...causes].join(", caused by ")
    .replace("TypeError: SyntaxError", "SyntaxError")
    .replace(/Import "([^"]+)" not a dependency.*/, (all, name) => unusedMap(name, place) ?? all);
  return describe((place ? `${text} (${place})` : text).replace(/file:\/\/\/[^\s"'),]+/g, shorten))
    .replaceAll("\n", " ");
}

/** Deno's own advice is to add the name to a file that has it already. */
function unusedMap(name: string, importer = ""): string | undefined {
  if (!importer.startsWith("file:")) return undefined;
  for (
    let folder = new URL(".", importer);
    folder.pathname !== "/";
    folder = new URL("..", folder)
  ) {
    for (const file of ["deno.json", "deno.jsonc", "package.json"].map((f) => new URL(f, folder))) {
      try {
        if (!granted({ name: "read", path: file }) || folder.href === packageRoot()) continue;
        if (!Deno.readTextFileSync(file).includes(`"${name.split("/")[0]}`)) continue;
        return `Import "${name}" is in ${file}, which Deno is not using: run the CLI with -A, ` +
          "and name that file with --config";
      } catch { /* There is no such file. */ }
    }
  }
  return undefined;
}

/** A file's URL or path as the user would type it. A URL may end in a line and column. */
export function shorten(file: string): string {
  try {
    const path = file.startsWith("file:") ? fromFileUrl(file.replace(/\?reload=\d+/, "")) : file;
    const near = /^\w\w+:/.test(path) ? path : relative(program().folder, path);
    return near.startsWith("..") ? path : near || ".";
  } catch {
    return file;
  }
}

/** What the system said of a file, without the call and the path that Deno adds. */
export function fileProblem(error: unknown): string {
  return failureText(error).replace(/ \(os error \d+\).*/s, "");
}

/** Throws Deno's own message, which names the flag. On a terminal, Deno asks first. */
export function demand(descriptor: Deno.PermissionDescriptor, flag: string, why: string): void {
  if (Deno.permissions.requestSync(descriptor).state === "granted") return;
  throw new Error(`Cannot ${why}: run again with ${flag}`);
}

/** Names the address and the mend, which the system's errors do not. */
export function cannotListen(error: unknown, address: string, flags: [string, string]): unknown {
  const [portFlag, hostFlag] = flags;
  const { name, code, message } = error as Error & { code?: string };
  const say = (why: string) => new Error(`Cannot listen on ${address}: ${why}`);
  if (name === "AddrInUse" || code === "EADDRINUSE") {
    return say(`it is in use; stop what has it, or choose another with ${portFlag}`);
  }
  if (name === "AddrNotAvailable" || code === "EADDRNOTAVAIL") {
    return say(`this machine has no such address; choose another with ${hostFlag}`);
  }
  if (name === "PermissionDenied" || code === "EACCES") {
    return say(`the system does not let this user; choose another with ${portFlag}`);
  }
  if (/lookup address|invalid host|ENOTFOUND/i.test(message)) {
    return say(`the name does not resolve; choose another with ${hostFlag}`);
  }
  return say(fileProblem(error));
}
