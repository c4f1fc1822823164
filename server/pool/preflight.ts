/** Checks before a Worker starts, for the faults that Deno reports by ending the process or not at all. */
import { fromFileUrl } from "@std/path";
import { mainDirectory, readDenoConfig, readIfAllowed } from "../runtime/deno_config.ts";
import { freeDescriptors } from "../runtime/descriptors.ts";
import { inheritedFlags } from "../runtime/flags.ts";

/** A Worker that may not read its entry dies without any event. This may prompt. */
export function checkEntry(url: string): void {
  if (!url.startsWith("file:") || url.includes("/node_modules/")) return;
  const path = fromFileUrl(new URL("../..", url));
  if (Deno.permissions.requestSync({ name: "read", path }).state === "granted") return;
  throw new Deno.errors.NotCapable(`Cannot start a Worker: it must read ${path} (--allow-read)`);
}

/** Without the flag Deno exits on a Worker's `permissions`, uncatchably, and offers no way to ask. */
export function checkWorkerOptions(): void {
  const flags = inheritedFlags();
  if (flags.includes("--unstable-worker-options")) return;
  const named = flags.findIndex((flag) => flag === "-c" || flag === "--config");
  const config = flags.includes("--no-config")
    ? ""
    : named >= 0
    ? readIfAllowed(flags[named + 1]!)
    : readDenoConfig(mainDirectory() ?? Deno.cwd());
  const bare = config?.replace(/("(?:\\.|[^"\\])*")|\/\/.*|\/\*[^]*?\*\//g, "$1") ?? "";
  if (/"unstable"\s*:\s*\[[^\]]*"worker-options"/.test(bare)) return;
  throw new TypeError(
    'Invalid option permissions: threads need "unstable": ["worker-options"] in deno.json, or ' +
      '-A with --unstable-worker-options on Linux; backend "process" needs neither',
  );
}

/**
 * Throws unless `count` more descriptors can be opened: with none left `new Worker` ends the
 * process. It opens the app's module, which a pool may read in any case.
 */
export function checkDescriptors(app: string, count: number): void {
  const free = freeDescriptors(count, app);
  if (free < count) throw new RangeError(`only ${free} file descriptors are left (ulimit -n)`);
}
