/** Carries Deno's debugger, profiler and coverage from the listener's process to its subprocesses. */
import { resolve } from "@std/path";
import { variable } from "../../runtime/environment.ts";
import { denoFlags } from "../../runtime/flags.ts";
import type { Tooling } from "../../wire/boot.ts";
import { frame, Kind, type Send } from "../../wire/frames/frame.ts";
import { inspectorAddress } from "../stacks/debugger.ts";

/** How far above the listener's port a subprocess looks for a free one. */
const PORTS = 256;

/** The flags to add for a subprocess that has `denoArgs`, and what its Boot frame tells it. */
export function planTooling(denoArgs: readonly string[]): { flags: string[]; tooling: Tooling } {
  const has = (flags: readonly string[], name: string) => flags.some((f) => f.startsWith(name));
  const given = denoFlags();
  const valueOf = (name: string) => {
    const at = given.findLastIndex((flag) => flag === name || flag.startsWith(`${name}=`));
    return at < 0 ? undefined : given[at]!.slice(name.length + 1) || given[at + 1];
  };
  const flags: string[] = [];
  if (has(given, "--cpu-prof") && !has(denoArgs, "--cpu-prof")) {
    // Not --cpu-prof-name: each subprocess would write over the others' files.
    const interval = valueOf("--cpu-prof-interval");
    flags.push(
      `--cpu-prof-dir=${resolve(valueOf("--cpu-prof-dir") ?? ".")}`,
      ...interval ? [`--cpu-prof-interval=${interval}`] : [],
      ...given.filter((flag) => /^--cpu-prof(-md|-flamegraph)?$/.test(flag)),
    );
  }
  const coverage = given.findLast((flag) => /^--coverage(=|$)/.test(flag))?.split(/=(.*)/s);
  const folder = coverage ? coverage[1] ?? "coverage" : variable("DENO_COVERAGE_DIR");
  if (folder && !has(denoArgs, "--coverage")) flags.push(`--coverage=${resolve(folder)}`);
  const writesAtExit = ["--cpu-prof", "--coverage"].some((n) => has([...flags, ...denoArgs], n));
  const inspector = has(denoArgs, "--inspect") ? undefined : inspectorAddress();
  return { flags, tooling: { writesAtExit, inspector } };
}

/** In a subprocess: opens its inspector on the first free port above the listener's. */
export function openInspector({ hostname, port }: { hostname: string; port: number }, send: Send) {
  const warn = (text: string) => send(frame(Kind.Warning, 0, { text }));
  const inspector = process.getBuiltinModule("node:inspector");
  let failure = "";
  for (let next = port + 1; next <= port + PORTS; next++) {
    try {
      inspector.open(next, hostname.replace(/^\[(.*)\]$/, "$1"));
      send(frame(Kind.Inspecting, 0, { value: next }));
      return warn(`Debugger for the Worker in process ${Deno.pid} listening on ${inspector.url()}`);
    } catch (error) {
      failure = (error as Error).message;
    }
  }
  warn(`A Worker's subprocess cannot open its inspector: ${failure}`);
}
