/**
 * The import map for a project that does not depend on Bulkhead: the project's own, with Bulkhead's
 * names added. It replaces only the root's map, and Deno still adds the members' and the links'.
 */
import { dirname, fromFileUrl, join, toFileUrl } from "@std/path";
import { variable } from "../../runtime/environment.ts";
import { fileProblem, packageRoot } from "../failure.ts";
import { type Manifest, type Project, readManifest, workspaceRoot } from "./manifest.ts";
import { resolveHere } from "./resolve.ts";

type Names = Record<string, string>;

export interface ImportMap {
  imports: Names;
  scopes: Record<string, Names>;
}

export const PACKAGE = "@bulkhead/http";

/** `named` is the URL of a map that the user gave in place of the project's. */
export async function importMapFor(project?: Project, named?: string): Promise<ImportMap> {
  const root = project && workspaceRoot(project);
  const theirs = named ? await externalMap(named) : await projectMap(root);
  const { default: own } = await import("../../../deno.json", { with: { type: "json" } });
  const { exports, imports = {} } = own as { exports: Names; imports?: Names };
  const entries = Object.entries(exports)
    .map(([subpath, file]) => [PACKAGE + subpath.slice(1), new URL(file, packageRoot()).href]);
  const dependencies = Object.keys(imports).flatMap((name) => {
    const file = fileOf(name);
    return file ? [[name, file]] : [];
  });
  const taken = [project, root].flatMap((one) =>
    Object.keys({ ...one?.deno?.imports, ...one?.npm?.dependencies, ...one?.npm?.devDependencies })
  ).concat(Object.keys(theirs.imports), linkedNames(root));
  const isFree = ([name]: string[]) =>
    !taken.some((other) => `${name}/`.startsWith(other.replace(/\/?$/, "/")));
  return {
    imports: {
      ...Object.fromEntries([...entries, ...dependencies].filter(isFree)),
      ...theirs.imports,
    },
    scopes: { ...theirs.scopes, [packageRoot()]: Object.fromEntries(dependencies) },
  };
}

/** Named by its file, a dependency needs no place in the project's node_modules or its lockfile. */
function fileOf(name: string): string | undefined {
  try {
    return resolveHere(resolveHere(name));
  } catch {
    // Publishing has written the full specifier into the source.
    return undefined;
  }
}

function linkedNames(root: Project | undefined): string[] {
  const links = root?.deno?.links ?? [];
  return links.flatMap((link) => {
    const url = new URL(`${link}/deno.json`, toFileUrl(root!.file));
    return readManifest(fromFileUrl(url))?.name ?? [];
  });
}

async function projectMap(root: Project | undefined): Promise<ImportMap> {
  if (!root?.deno) return { imports: {}, scopes: {} };
  const { imports, scopes, importMap } = root.deno;
  const base = toFileUrl(root.file).href;
  if (importMap && !imports && !scopes) return await externalMap(new URL(importMap, base).href);
  return rebased(root.deno, base, (names) => expanded(names, root));
}

async function externalMap(url: string): Promise<ImportMap> {
  const map: Manifest | undefined = url.startsWith("file:")
    ? readManifest(fromFileUrl(url))
    : (await import(url, { with: { type: "json" } })).default;
  if (!map) throw new Error(`Cannot read the import map ${url}: there is no such file`);
  return rebased(map, url, (names) => names);
}

/** The same map with no relative URL, so that it can be kept anywhere. */
function rebased(map: Manifest, base: string, expand: (names: Names) => Names): ImportMap {
  const full = (text: string) => /^\.{0,2}\//.test(text) ? new URL(text, base).href : text;
  const convert = (names: Names = {}): Names =>
    Object.fromEntries(Object.entries(expand(names)).map(([key, to]) => [full(key), full(to)]));
  const scopes = Object.entries(map.scopes ?? {})
    .map(([scope, names]) => [new URL(scope, base).href, convert(names)]);
  return { imports: convert(map.imports), scopes: Object.fromEntries(scopes) };
}

/** What Deno adds to a map in deno.json, and not to one in a file of its own: catalogs and subpaths. */
function expanded(names: Names, root: Project): Names {
  const result: Names = {};
  for (const [name, given] of Object.entries(names)) {
    const target = /^catalog:/.test(given) ? fromCatalog(name, given, root) : given;
    const [, registry, spec] = /^(npm|jsr):\/?(.*[^/])$/.exec(target) ?? [];
    if (registry) result[name.replace(/\/?$/, "/")] ??= `${registry}:/${spec}/`;
    if (!registry || !name.endsWith("/")) result[name] = target;
  }
  return result;
}

function fromCatalog(key: string, target: string, { deno, npm, file }: Project): string {
  const name = key.replace(/\/$/, ""), catalog = target.slice("catalog:".length) || "default";
  const version = [deno, npm, Array.isArray(npm?.workspaces) ? undefined : npm?.workspaces]
    .map((one) => (catalog === "default" && one?.catalog || one?.catalogs?.[catalog])?.[name])
    .find(Boolean);
  if (version) return `npm:${name}@${version}`;
  throw new Error(`Cannot read ${file}: the catalog ${catalog} has no version for ${name}`);
}

/**
 * Returns the path of a file that holds the map. Deno panics on a `data:` map in a workspace. The
 * file stays, since each later subprocess reads it, and is named for its content so that few are made.
 */
export async function saveImportMap(map: ImportMap): Promise<string> {
  const bytes = new TextEncoder().encode(JSON.stringify(map, null, 2));
  const name = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toHex().slice(0, 24);
  const home = variable("HOME");
  const cache = variable("DENO_DIR") ?? variable("XDG_CACHE_HOME") ?? variable("LOCALAPPDATA") ??
    (home && join(home, ".cache"));
  try {
    if (cache) return writeWhole(join(cache, "bulkhead", `${name}.json`), bytes);
  } catch { /* A container's home is often read-only. */ }
  try {
    return writeWhole(join(Deno.makeTempDirSync({ prefix: "bulkhead-" }), "imports.json"), bytes);
  } catch (error) {
    throw new Error(
      `Cannot save the project's import map: ${fileProblem(error)}; let TMPDIR name a folder ` +
        "that can be written, or add Bulkhead to the project",
    );
  }
}

/** Another CLI may be reading the same file. */
function writeWhole(path: string, bytes: Uint8Array): string {
  Deno.mkdirSync(dirname(path), { recursive: true });
  Deno.writeFileSync(`${path}.${Deno.pid}`, bytes);
  Deno.renameSync(`${path}.${Deno.pid}`, path);
  return Deno.realPathSync(path);
}
