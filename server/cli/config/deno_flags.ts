/** The flags of `deno serve` that are Deno's to apply, and not the runner's. */
import { show } from "../../../pipeline/util/options.ts";
import { flagName, flagValue, spellOut } from "../../runtime/flags.ts";
import { PERMISSION_FLAGS } from "../../runtime/permission_rules.ts";

/** Their value may be the next word. */
const WITH_VALUE = [
  "--config",
  "--import-map",
  "--location",
  "--seed",
  "--conditions",
  "--min-dep-age",
  "--node-modules-linker",
  "--inspect-publish-uid",
  "--lock",
  "--cpu-prof-dir",
  "--cpu-prof-name",
  "--cpu-prof-interval",
];
/** Their value, if they have one, follows "=". */
const OTHERS = [
  ...PERMISSION_FLAGS,
  "--no-prompt",
  ...[
    "--env-file",
    "--no-config",
    "--no-lock",
    "--frozen",
    "--frozen-lockfile",
    "--cached-only",
    "--no-remote",
  ],
  ...["--no-npm", "--node-modules-dir", "--vendor", "--allow-scripts", "--reload", "--no-check"],
  ...["--no-code-cache", "--v8-flags", "--inspect", "--inspect-brk", "--inspect-wait", "--quiet"],
  ...["--cpu-prof", "--cpu-prof-md", "--cpu-prof-flamegraph", "--coverage"],
  "--unsafely-ignore-certificate-errors",
];

/** On the CLI's own process these would not do to the app what they do under `deno serve`. */
const REFUSED = new Map([
  ["--ext", "give the app's file that extension"],
  ["--preload", "import that module on the app's first line"],
  ["--require", "import or require that module on the app's first line"],
]);

export const DENO_FLAG_NAMES: readonly string[] = [...WITH_VALUE, ...OTHERS];

/** Parts a command line into Deno's flags, each as one word in its long form, and the rest. */
export function takeDenoFlags(line: readonly string[]): { deno: string[]; rest: string[] } {
  const words = line.flatMap(spellOut);
  const deno: string[] = [], rest: string[] = [];
  for (let at = 0; at < words.length; at++) {
    const word = words[at]!, name = flagName(word), next = words[at + 1] ?? "-";
    if (REFUSED.has(name)) throw new TypeError(`Cannot apply ${name}: ${REFUSED.get(name)}`);
    if (word === "--lock" && next.startsWith("-")) deno.push("--lock=deno.lock");
    else if (WITH_VALUE.includes(name)) {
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
