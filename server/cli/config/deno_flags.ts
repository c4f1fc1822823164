/** The flags of `deno serve` that are Deno's to apply, and not the runner's. */
import { show } from "../../../pipeline/util/options.ts";
import { PERMISSIONS } from "../../runtime/permissions.ts";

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

/** Their value may be the next word. */
const WITH_VALUE = ["--config", "--import-map", "--location", "--seed", "--conditions", "--lock"];
/** Their value, if they have one, follows "=". */
const OTHERS = [
  ...PERMISSIONS.flatMap((name) => [`--allow-${name}`, `--deny-${name}`]),
  ...["--allow-all", "--permission-set", "--ignore-read", "--ignore-env", "--no-prompt"],
  ...["--env-file", "--no-config", "--no-lock", "--frozen", "--cached-only", "--no-remote"],
  ...["--no-npm", "--node-modules-dir", "--vendor", "--allow-scripts", "--reload", "--no-check"],
  ...["--no-code-cache", "--v8-flags", "--inspect", "--inspect-brk", "--inspect-wait", "--quiet"],
  "--unsafely-ignore-certificate-errors",
];

export const DENO_FLAG_NAMES: readonly string[] = [...WITH_VALUE, ...OTHERS];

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

/** Parts a command line into Deno's flags, each as one word in its long form, and the rest. */
export function takeDenoFlags(line: readonly string[]): { deno: string[]; rest: string[] } {
  const words = line.flatMap(spellOut);
  const deno: string[] = [], rest: string[] = [];
  for (let at = 0; at < words.length; at++) {
    const word = words[at]!, name = flagName(word), next = words[at + 1] ?? "-";
    if (WITH_VALUE.includes(name)) {
      const value = flagValue(word) ?? (next.startsWith("-") ? "" : words[++at]!);
      // The runner's own --config names a module.
      if (name === "--config" && !/\.jsonc?$/i.test(value)) rest.push(`${name}=${value}`);
      else if (value) deno.push(`${name}=${value}`);
      else throw new TypeError(`${name} needs a value: write ${name}=VALUE`);
    } else if (word === "--env-file" && /(^|[./\\])env(\.(?![cm]?[jt]sx?$)\w+)*$/.test(next)) {
      // Node and Docker take the file as the next word, and no app has such a name.
      deno.push(`${word}=${words[++at]}`);
    } else if (OTHERS.includes(name) || name.startsWith("--unstable-")) {
      if (flagValue(word) !== "") deno.push(word);
      else throw new TypeError(`Invalid ${name}: got ${show("")}; give a value, or leave out "="`);
    } else rest.push(word);
  }
  return { deno, rest };
}
