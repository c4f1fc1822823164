/** Carries Deno's debugger, profiler and coverage from the listener's process to its subprocesses. */
import { resolve } from "@std/path";
import { denoFlags, findValue } from "../../runtime/flags.ts";
import { coverageFolder } from "../../runtime/coverage.ts";
import { hasAllPermissions } from "../../runtime/granted.ts";
import type { Tooling } from "../../wire/boot.ts";
import { frame, Kind, type Send } from "../../wire/frames/frame.ts";
import { inspectorAddress } from "../stacks/debugger.ts";

/** How far above the listener's port a subprocess looks for a free one. */
const PORTS = 256;

/** The flags to add for a subprocess that has `denoArgs`, and what its Boot frame tells it. */
export function planTooling(denoArgs: readonly string[]): { flags: string[]; tooling: Tooling } {
  const has = (flags: readonly string[], name: string) => flags.some((f) => f.startsWith(name));
  const given = denoFlags();
  const valueOf = (name: string) =>
    given.includes(name) ? given[given.indexOf(name) + 1] : findValue(given, name);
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
  const folder = coverageFolder();
  if (folder && !has(denoArgs, "--coverage")) flags.push(`--coverage=${resolve(folder)}`);
  const writesAtExit = ["--cpu-prof", "--coverage"].some((n) => has([...flags, ...denoArgs], n));
  const inspector = has(denoArgs, "--inspect") ? undefined : inspectorAddress();
  // Without the flag, Deno takes the source maps out of the code that a debugger sees.
  if (inspector) flags.push("--inspect=127.0.0.1:0");
  return { flags, tooling: { writesAtExit, inspector } };
}

/** In a subprocess: moves its inspector to the first free port above the listener's. */
export function openInspector({ hostname, port }: { hostname: string; port: number }, send: Send) {
  const warn = (text: string) => send(frame(Kind.Warning, 0, { text }));
  const inspector = process.getBuiltinModule("node:inspector");
  const announce = (url: string) => {
    send(frame(Kind.Inspecting, 0, { value: process.debugPort }));
    warn(`Debugger for the Worker in process ${Deno.pid} listening on ${url}`);
  };
  if (!hasAllPermissions()) return announce(`127.0.0.1:${process.debugPort}`);
  inspector.close();
  let failure = "";
  for (let next = port + 1; next <= port + PORTS; next++) {
    try {
      inspector.open(next, hostname.replace(/^\[(.*)\]$/, "$1"));
      return announce(inspector.url()!);
    } catch (error) {
      failure = (error as Error).message;
    }
  }
  warn(`A Worker's subprocess cannot open its inspector: ${failure}`);
}
