/** The flags that Deno was given for this process. */
import { resolve } from "@std/path";
import { denoCommandLine } from "./command_line.ts";

/** Flags that take a path or a URL, as the next word or after "=". */
const WITH_PATH = /^(-c|--config|--import-map|--cert)$/;
/** Flags that decide how modules resolve and which APIs exist, so a subprocess needs them too. */
const INHERITED =
  /^--(unstable-[\w-]+|no-(config|lock|remote|npm)|cached-only|node-modules-dir|vendor|frozen(-lockfile)?|unsafely-ignore-certificate-errors|(lock|conditions|location|seed|v8-flags|min-dep-age|node-modules-linker)(?==))(=|$)/;

const SHORT = new Map(Object.entries({
  A: "--allow-all",
  R: "--allow-read",
  W: "--allow-write",
  N: "--allow-net",
  E: "--allow-env",
  S: "--allow-sys",
  I: "--allow-import",
  P: "--permission-set",
  c: "--config",
  r: "--reload",
  q: "--quiet",
}));

export const flagName = (flag: string): string => flag.split("=", 1)[0]!;

export const flagValue = (flag: string): string | undefined => flag.split(/=(.*)/s)[1];

/** The value of the last flag of that name. */
export function findValue(flags: readonly string[], name: string): string | undefined {
  return flagValue(flags.findLast((flag) => flagName(flag) === name) ?? "");
}

/** `-RN=x` as `--allow-read --allow-net=x`. Any other word stays as it is. */
export function spellOut(word: string): string[] {
  const [, letters = "", value = ""] = /^-([a-z]+)(=.*)?$/is.exec(word) ?? [];
  const names = [...letters].map((letter) => SHORT.get(letter));
  if (letters === "" || names.includes(undefined)) return [word];
  return names.map((name, at) => at === names.length - 1 ? name + value : name!);
}

let known: readonly string[] | undefined;

/** For a process that its parent has told, which works where the system does not say. */
export function setDenoFlags(flags: readonly string[]): void {
  known = flags;
}

/** Every word between `deno run` and the module. A flag with a path is one word, and absolute. */
export function denoFlags(): readonly string[] {
  if (known) return known;
  const words = denoCommandLine() ?? [];
  const flags: string[] = [];
  for (let at = words[0]?.startsWith("-") ? 0 : 1; at < words.length; at++) {
    const [name = "", attached] = words[at]!.split(/=(.*)/s);
    if (WITH_PATH.test(name)) {
      flags.push(`${name === "-c" ? "--config" : name}=${absolute(attached ?? words[++at] ?? "")}`);
    } else if (name === "--lock" && attached) flags.push(`${name}=${absolute(attached)}`);
    else flags.push(words[at]!);
  }
  // The last is the module, unless this is a program such as `deno test`.
  if (!flags.at(-1)?.startsWith("-")) flags.pop();
  return known = flags;
}

/** Gives the flags that name a file another path to it. */
export function relocateFlags(moved: (path: string) => string): void {
  known = denoFlags().map((flag) => {
    const name = flagName(flag), path = flagValue(flag);
    return path && (WITH_PATH.test(name) || name === "--lock") ? `${name}=${moved(path)}` : flag;
  });
}

/** The flags that a subprocess needs to load an app as this process would. */
export function inheritedFlags(): string[] {
  return denoFlags().flatMap((flag) => {
    const [name = "", value = ""] = flag.split(/=(.*)/s);
    return WITH_PATH.test(name) ? [name, value] : INHERITED.test(flag) ? [flag] : [];
  });
}

/** A URL as it is, and a path from the root. One letter before a colon is a Windows drive. */
function absolute(location: string): string {
  return /^\w\w+:/.test(location) ? location : resolve(location);
}
