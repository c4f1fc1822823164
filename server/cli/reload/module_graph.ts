/** Which local files a module is made of. Only `deno info` can tell. */
import { fromFileUrl, toFileUrl } from "@std/path";
import { mainDirectory } from "../../runtime/deno_config.ts";
import { inheritedFlags } from "../../runtime/flags.ts";
import { granted } from "../../runtime/granted.ts";
import { packageRoot } from "../failure.ts";

interface Info {
  modules: { specifier: string; dependencies?: { code?: { specifier?: string } }[] }[];
}

/**
 * The paths of a module and of what it imports, those that are missing included. Undefined if Deno
 * cannot be asked.
 */
export async function filesOf(url: string, signal: AbortSignal): Promise<string[] | undefined> {
  if (!url.startsWith("file:")) return [];
  try {
    if (!granted({ name: "run", command: Deno.execPath() })) return undefined;
    const found = new Set([url]);
    // Deno looked for deno.json from one of these folders, and does not say which.
    for (const cwd of new Set([mainDirectory(), undefined])) {
      const imports = await importsOf(url, cwd, signal);
      let resolved = true;
      for (const importer of found) {
        for (const { code } of imports.get(importer) ?? []) {
          if (code?.specifier && isUsers(code.specifier)) found.add(code.specifier);
          if (code && !code.specifier) resolved = false;
        }
      }
      if (resolved) break;
    }
    return [...found].map((file) => fromFileUrl(file));
  } catch {
    return undefined;
  }
}

/** Whether a module is a local file, and no part of Bulkhead or of an installed package. */
function isUsers(url: string): boolean {
  const isOurs = ["mod.ts", "client/", "pipeline/", "server/"]
    .some((part) => url.startsWith(packageRoot() + part));
  return url.startsWith("file:") && !isOurs && !url.includes("/node_modules/");
}

async function importsOf(url: string, cwd: string | undefined, signal: AbortSignal) {
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: ["info", "--json", "--no-remote", "--no-npm", "--no-lock", ...resolution(), url],
    cwd,
    stdin: "null",
    signal,
  }).output();
  const { modules } = JSON.parse(new TextDecoder().decode(stdout)) as Info;
  return new Map(modules.map((module) => [module.specifier, module.dependencies]));
}

/** The flags by which this process resolves bare names. */
function resolution(): string[] {
  const flags = inheritedFlags();
  const isPath = (flag = "") => /^(-c|--config|--import-map)$/.test(flag);
  return flags.filter((flag, at) =>
    /^--(no-config|unstable-(sloppy|raw)-imports)$/.test(flag) || isPath(flag) ||
    isPath(flags[at - 1])
  );
}

/** Whether a file was written between `since` and now. */
function writtenSince(path: string, since: number): boolean {
  try {
    const time = Deno.statSync(path).mtime?.getTime() ?? 0;
    return time > since && time <= Date.now();
  } catch {
    return false;
  }
}

/** What the config file imports. This thread evaluates each of those once, and cannot forget it. */
export class ConfigImports {
  readonly #signal: AbortSignal;
  readonly #loaded = new Map<string, number>();

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  /** The imports that have changed since they were loaded. New ones were loaded at `since`. */
  async changed(configFile: string, since: number): Promise<string[]> {
    const [, ...files] = await filesOf(toFileUrl(configFile).href, this.#signal) ?? [];
    for (const file of files) if (!this.#loaded.has(file)) this.#loaded.set(file, since);
    return files.filter((file) => writtenSince(file, this.#loaded.get(file)!));
  }
}
