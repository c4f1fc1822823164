import { variable } from "./environment.ts";
import { denoFlags } from "./flags.ts";
import { granted } from "./granted.ts";

/** Whether this thread may use `node:inspector`. Deno's types lack that kind of permission. */
export function mayInspect(): boolean {
  return granted({ name: "sys", kind: "inspector" as Deno.SysPermissionDescriptor["kind"] });
}

/** Where Deno writes this process's coverage, if it collects any. */
export function coverageFolder(): string | undefined {
  const flag = denoFlags().findLast((flag) => /^--coverage(=|$)/.test(flag));
  return variable("DENO_COVERAGE_DIR") ??
    (flag && (flag.slice("--coverage=".length) || "coverage"));
}
