/** Finds and reads the user's deno.json and package.json. */
import { parse } from "@std/jsonc";
import { dirname, globToRegExp, join, resolve } from "@std/path";
import { granted } from "../../runtime/granted.ts";
import { failureText, fileProblem, shorten } from "../failure.ts";
import { utf8 } from "../text_file.ts";

type Names = Record<string, string>;

/** The fields that the CLI reads, of either file. Deno checks their types, and all other fields. */
export interface Manifest {
  name?: string;
  imports?: Names;
  scopes?: Record<string, Names>;
  importMap?: string;
  links?: string[];
  nodeModulesDir?: unknown;
  permissions?: Record<string, Record<string, unknown>>;
  workspace?: string[] | { members?: string[] };
  workspaces?: string[] | {
    packages?: string[];
    catalog?: Names;
    catalogs?: Record<string, Names>;
  };
  catalog?: Names;
  catalogs?: Record<string, Names>;
  dependencies?: Names;
  devDependencies?: Names;
}

/** A folder with a deno.json, a package.json or both. */
export interface Project {
  readonly folder: string;
  /** What to give Deno's `--config`. */
  readonly file: string;
  readonly deno: Manifest | undefined;
  readonly npm: Manifest | undefined;
}

/** The nearest project, from a folder upwards. A package that a project has installed is not one. */
export function findProject(from: string): Project | undefined {
  for (const folder of upwards(resolve(from.replace(/(?<=[\\/])node_modules([\\/].*)?$/, "")))) {
    const project = projectIn(folder);
    // Build tools leave a package.json that only says `"type": "module"`.
    const { dependencies, devDependencies, imports, workspaces, name } = project?.npm ?? {};
    if (project?.deno || dependencies || devDependencies || imports || workspaces || name) {
      return project;
    }
  }
  return undefined;
}

/** The project of a file that the user has named. */
export function namedProject(path: string): Project {
  const file = resolve(path), folder = dirname(file);
  const named = readManifest(file);
  if (!named) throw new Error(`Cannot read ${path} (--config): there is no such file`);
  const npmFile = join(folder, "package.json");
  return { folder, file, deno: file === npmFile ? undefined : named, npm: readManifest(npmFile) };
}

/** The root of the workspace that lists this project, or else the project itself. */
export function workspaceRoot(project: Project): Project {
  if (memberPatterns(project).length > 0) return project;
  for (const folder of upwards(project.folder).slice(1)) {
    const root = projectIn(folder);
    const patterns = root ? memberPatterns(root) : [];
    const matches = (glob: string) => globToRegExp(resolve(folder, glob)).test(project.folder);
    const isExcluded = patterns.some((glob) => glob.startsWith("!") && matches(glob.slice(1)));
    if (patterns.length > 0) return patterns.some(matches) && !isExcluded ? root! : project;
  }
  return project;
}

function memberPatterns({ deno, npm }: Project): string[] {
  const { workspace } = deno ?? {}, { workspaces } = npm ?? {};
  return [
    ...Array.isArray(workspace) ? workspace : workspace?.members ?? [],
    ...Array.isArray(workspaces) ? workspaces : workspaces?.packages ?? [],
  ];
}

function projectIn(folder: string): Project | undefined {
  const npmFile = join(folder, "package.json");
  const npm = readManifest(npmFile);
  for (const file of [join(folder, "deno.json"), join(folder, "deno.jsonc")]) {
    const deno = readManifest(file);
    if (deno) return { folder, file, deno, npm };
  }
  return npm && { folder, file: npmFile, deno: undefined, npm };
}

function upwards(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...upwards(dirname(folder))];
}

/** Throws if a file of JSON is broken, as it often is while somebody edits it. */
export function checkProjectFile(path: string): void {
  if (/\.jsonc?$/.test(path)) readManifest(path);
}

/** Undefined if there is no such file, or if this process may not look for it. */
export function readManifest(path: string): Manifest | undefined {
  let bytes: Uint8Array;
  try {
    if (!granted({ name: "read", path })) return undefined;
    bytes = Deno.readFileSync(path);
  } catch (error) {
    const { NotFound, NotADirectory, PermissionDenied } = Deno.errors;
    if ([NotFound, NotADirectory, PermissionDenied].some((kind) => error instanceof kind)) return;
    throw new Error(`Cannot read ${shorten(path)}: ${fileProblem(error)}`);
  }
  try {
    const text = utf8(bytes);
    if (text === undefined) throw new Error("it is not UTF-8; save it as UTF-8");
    const value = text.trim() === "" ? {} : parse(text);
    if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
    throw new Error("it must hold one JSON object");
  } catch (error) {
    throw new Error(`Cannot read ${shorten(path)}: ${failureText(error)}`);
  }
}
