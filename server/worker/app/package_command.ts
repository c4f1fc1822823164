/** Finds the module that `deno run` would run for a package's command. */
import { basename, dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { type Importer, importerOf } from "./importer.ts";

interface PackageJson {
  name?: string;
  bin?: string | Record<string, string>;
}

/** The package with its version, and what follows it. */
const NPM = /^npm:\/?((?:@[^/]+\/)?[^/]+)(?:\/(.+))?$/;

/** `app` itself, unless it is `npm:NAME`, `npm:NAME/COMMAND` or a link in `node_modules/.bin`. */
export async function commandOf(app: string): Promise<string> {
  const [, spec, command] = NPM.exec(app) ?? [];
  if (spec) return await packageCommand(`npm:${spec}`, command) ?? app;
  const isLink = /^file:.*\/node_modules\/\.bin\/[^/]+$/.test(app);
  return isLink && attempt(app, (path) => pathToFileURL(Deno.realPathSync(path)).href) || app;
}

async function packageCommand(spec: string, command?: string): Promise<string | undefined> {
  const importer = await importerOf(spec);
  // This installs the package, even if its exports hide the file.
  await importer.import(`${spec}/package.json`, { with: { type: "json" } }).catch(() => {});
  const main = resolved(importer, spec);
  // Such a package is an app by itself, whatever commands it has.
  if (!command && /\bexport\s+default\b/.test(attempt(main, Deno.readTextFileSync) ?? "")) return;
  const inside = resolved(importer, `${spec}/package.json`) ?? main;
  if (!inside) return;
  for (let dir = dirname(fileURLToPath(inside)); dir !== dirname(dir); dir = dirname(dir)) {
    const text = attempt(pathToFileURL(join(dir, "package.json")).href, Deno.readTextFileSync);
    const { name, bin = {} }: PackageJson = JSON.parse(text ?? "{}");
    if (!name) continue;
    const commands = typeof bin === "string" ? { [basename(name)]: bin } : bin;
    const [only, other] = Object.values(commands);
    const file = command ? commands[command] : other ? commands[basename(name)] : only;
    return file && pathToFileURL(join(dir, file)).href;
  }
  return undefined;
}

function resolved({ resolve }: Importer, specifier: string): string | undefined {
  try {
    const url = resolve(specifier);
    return url.startsWith("file:") ? url : undefined;
  } catch {
    return undefined;
  }
}

/** Undefined if the file cannot be read. The import of the app then says what is wrong. */
export function attempt<T>(url: string | undefined, read: (path: URL) => T): T | undefined {
  if (!url?.startsWith("file:")) return undefined;
  const path = new URL(url);
  try {
    // Asking first, because reading could prompt.
    const { state } = Deno.permissions.querySync({ name: "read", path });
    return state === "granted" ? read(path) : undefined;
  } catch {
    return undefined;
  }
}
