/** What this process was started with, and what it may hand on to its Workers. */
import { dirname, fromFileUrl, join, resolve } from "@std/path";

/** Flags that decide how modules resolve and which APIs exist, so a subprocess needs them too. */
const WITH_PATH = /^(-c|--config|--import-map|--cert)$/;
const INHERITED =
  /^--(unstable-[\w-]+|no-config|no-lock|no-remote|cached-only|node-modules-dir)(=|$)/;
export const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;

function granted(name: string): boolean {
  return Deno.permissions.querySync({ name } as Deno.PermissionDescriptor).state === "granted";
}

/** Deno does not tell a program its own flags. Linux does, if the program may do everything. */
export function inheritedFlags(): string[] {
  if (Deno.build.os !== "linux" || !PERMISSIONS.every(granted)) return [];
  let words: string[];
  try {
    words = Deno.readTextFileSync("/proc/self/cmdline").split("\0");
  } catch {
    return [];
  }
  words = words.slice(1, -1 - Deno.args.length);
  return words.flatMap((word, at) => {
    const [name = "", value = words[at + 1] ?? ""] = word.split(/=(.*)/s);
    if (!WITH_PATH.test(name)) return INHERITED.test(word) ? [word] : [];
    return [name, /^\w\w+:/.test(value) ? value : resolve(value)];
  });
}

/** Where Deno began its search for this program's deno.json. */
export function mainDirectory(): string | undefined {
  const main = Deno.mainModule;
  if (!main?.startsWith("file:") || main.includes("/node_modules/")) return undefined;
  // `deno run @bulkhead/http/cli` is a file of the clone, but runs under the project that links it.
  const isLinkedCli = main === new URL("../../cli/main.ts", import.meta.url).href &&
    /"links"\s*:/.test(findConfig(Deno.cwd()) ?? "");
  return isLinkedCli ? undefined : dirname(fromFileUrl(main));
}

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
    ? read(flags[named + 1]!)
    : findConfig(mainDirectory() ?? Deno.cwd());
  const bare = config?.replace(/("(?:\\.|[^"\\])*")|\/\/.*|\/\*[^]*?\*\//g, "$1") ?? "";
  if (/"unstable"\s*:\s*\[[^\]]*"worker-options"/.test(bare)) return;
  throw new TypeError(
    'Invalid option permissions: threads need "unstable": ["worker-options"] in deno.json, or ' +
      '-A with --unstable-worker-options on Linux; backend "process" needs neither',
  );
}

function findConfig(from: string): string | undefined {
  for (let folder = from;; folder = dirname(folder)) {
    const text = read(join(folder, "deno.json")) ?? read(join(folder, "deno.jsonc"));
    if (text !== undefined || folder === dirname(folder)) return text;
  }
}

function read(path: string): string | undefined {
  try {
    const may = Deno.permissions.querySync({ name: "read", path }).state === "granted";
    return may ? Deno.readTextFileSync(path) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The permissions of a subprocess's Worker. There "inherit" would mean everything, so it becomes
 * what this process has been granted in full.
 */
export function narrowed(
  wanted: Deno.PermissionOptions = "inherit",
): Deno.PermissionOptions | undefined {
  if (wanted === "none") return wanted;
  if (wanted === "inherit" && PERMISSIONS.every(granted)) return undefined;
  const given = wanted as Record<string, unknown>;
  return Object.fromEntries(PERMISSIONS.map((name) => {
    const value = wanted === "inherit" ? wanted : given[name] ?? false;
    return [name, value === "inherit" ? granted(name) : value];
  }));
}

/**
 * Throws unless `count` more descriptors can be opened: with none left `new Worker` ends the
 * process. It opens the app's module, which a pool may read in any case.
 */
export function checkDescriptors(app: string, count: number): void {
  if (!app.startsWith("file:")) return;
  const files: Deno.FsFile[] = [];
  try {
    while (files.length < count) files.push(Deno.openSync(new URL(app)));
  } catch (error) {
    if (!/too many open files/i.test(String(error))) return;
    throw new RangeError(`only ${files.length} file descriptors are left (ulimit -n)`);
  } finally {
    for (const file of files) file.close();
  }
}
