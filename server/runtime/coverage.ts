import { variable } from "./environment.ts";
import { denoFlags } from "./flags.ts";

/** Where Deno writes this process's coverage, if it collects any. */
export function coverageFolder(): string | undefined {
  const flag = denoFlags().findLast((flag) => /^--coverage(=|$)/.test(flag));
  return variable("DENO_COVERAGE_DIR") ??
    (flag && (flag.slice("--coverage=".length) || "coverage"));
}
