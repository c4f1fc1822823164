import { mainDirectory } from "../runtime/deno_config.ts";
import { inheritedFlags } from "../runtime/flags.ts";
import { demand } from "./failure.ts";

/** Flags that a subprocess inherits, and that `deno check` does not take. */
const FOR_RUNNING = /^--(location|seed|cached-only)(=|$)/;

/** `--check`. Deno's own flag would check the CLI, which does not import the app. */
export async function checkTypes(
  modules: string[],
  scope: "local" | "all",
  signal: AbortSignal,
): Promise<void> {
  demand({ name: "run", command: Deno.execPath() }, "--allow-run", "check types (--check)");
  const flags = inheritedFlags().filter((flag) => !FOR_RUNNING.test(flag));
  const { success, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["check", "--quiet", ...scope === "all" ? ["--all"] : [], ...flags, ...modules],
    cwd: mainDirectory(),
    env: { NO_COLOR: "1" },
    stdin: "null",
    signal,
  }).output();
  if (success) return;
  // One line names the first error, and --verbose shows them all.
  throw new Error(`The types are wrong (--check): ${new TextDecoder().decode(stderr).trim()}`);
}
