/** Decides under which project and flags Deno must run the CLI for the user's app. */
import { dirname, fromFileUrl, join, resolve, toFileUrl } from "@std/path";
import { denoFlags, findValue, flagName, spellOut } from "../../runtime/flags.ts";
import { isPermissionFlag } from "../../runtime/permission_rules.ts";
import { granted, hasAllPermissions } from "../../runtime/granted.ts";
import { inheritPermissions } from "../../runtime/permissions.ts";
import { CONFIG_NAMES, type Flags } from "../config/flags.ts";
import { packageRoot, shorten } from "../failure.ts";
import { mainModuleIn } from "../process/restart.ts";
import { type AppRights, planRights } from "./app_permissions.ts";
import { checkEnvFiles, envFilesOf } from "./env_file.ts";
import { importMapFor, PACKAGE, saveImportMap } from "./import_map.ts";
import { findProject, namedProject, type Project, workspaceRoot } from "./manifest.ts";
import { resolveHere } from "./resolve.ts";

export interface LaunchPlan {
  /** Deno's flags for a second process. Undefined if this one will do. */
  restartUnder?: string[];
  /** Where that process must look for the project, if no flag can name it. */
  folder?: string;
  /** What the app's Workers may do, if flags narrow it. */
  permissions?: AppRights;
  /** The files that Deno reads at its start, and those that it would if they were there. */
  projectFiles: string[];
  warning?: string;
}

const MANIFEST_NAMES = ["deno.json", "deno.jsonc", "package.json"];
/** Flags that Deno takes more than once. */
const REPEATABLE = /^--(env-file|conditions|v8-flags|allow-scripts)/;

export async function planLaunch(flags: Flags): Promise<LaunchPlan> {
  if (flags.daemon && !hasAllPermissions()) {
    throw new Error("Cannot start a daemon: run again with -A, or without --daemon");
  }
  const named = findValue(flags.deno ?? [], "--config");
  const isChosen = named !== undefined || flags.deno?.includes("--no-config");
  const keepsProject = !isChosen && await isUnderUsersProject();
  const project = named
    ? namedProject(named)
    : isChosen
    ? undefined
    : keepsProject
    ? projectInForce()
    : projectOf(flags);
  const { app: permissions, ...rights } = planRights(flags.deno ?? [], project, flags.app);
  const added = (flags.deno ?? []).filter((flag) => !isPermissionFlag(flag));
  if (permissions) added.push("--unstable-worker-options");
  // From a node_modules elsewhere, neither the app nor a subprocess would find the package.
  const isAway = packageRoot().includes("/node_modules/");
  const changesProject = isChosen || (!keepsProject && (project !== undefined || isAway));
  const isMissing = (flag: string) => !denoFlags().includes(flag);
  const projectFiles = flags.watch ? filesRead(project, [...denoFlags(), ...added]) : [];
  if (!changesProject && !added.some(isMissing) && !rights.differs && !flags.daemon) {
    return { permissions, projectFiles };
  }

  const obstacle = obstacleToRestart();
  if (obstacle) {
    if (!flags.deno) {
      return {
        projectFiles,
        warning: project && `${shorten(project.file)} is not used: ${obstacle}`,
      };
    }
    throw new Error(`Cannot apply ${flagName(flags.deno![0]!)}: ${obstacle}`);
  }
  checkEnvFiles(added);
  const map = findValue(added, "--import-map");
  // Deno's --config would read a package.json as a deno.json.
  const folder = project && !project.deno ? project.folder : undefined;
  const resolution = changesProject || map || folder
    ? await resolutionFlags(project, map ?? findValue(denoFlags(), "--import-map"), folder)
    : keepsProject && project
    ? [`--config=${project.file}`]
    : [];
  const isReplaced = (flag: string) =>
    (changesProject || folder) && /^--(no-)?config(=|$)/.test(flag);
  const kept = denoFlags().flatMap(spellOut).filter((flag) => !isPermissionFlag(flag));
  const others = [...kept, ...added].filter((flag) => !isReplaced(flag));
  const defaults = changesProject ? nodeModulesFlags(project) : [];
  const restartUnder = lastOfEach([...rights.flags(), ...defaults, ...others, ...resolution]);
  return { restartUnder, folder, permissions, projectFiles };
}

function filesRead(project: Project | undefined, flags: string[]): string[] {
  const projects = project ? [project, workspaceRoot(project)] : [];
  const folders = project ? projects.map(({ folder }) => folder) : [Deno.cwd()];
  const files = [
    ...folders.flatMap((folder) => MANIFEST_NAMES.map((name) => join(folder, name))),
    ...projects.flatMap((
      { file, folder, deno },
    ) => [file, resolve(folder, deno?.importMap ?? file)]),
    ...envFilesOf(flags).map((path) => resolve(path)),
    pathOf(findValue(flags, "--import-map")),
  ];
  return [...new Set(files.flatMap((file) => file ?? []))];
}

/** Undefined for a URL that is not a file's. */
function pathOf(location: string | undefined): string | undefined {
  if (location?.startsWith("file:")) return fromFileUrl(location);
  return !location || /^\w\w+:/.test(location) ? undefined : resolve(location);
}

/** Whether Deno was given the user's project already, as when that project depends on Bulkhead. */
async function isUnderUsersProject(): Promise<boolean> {
  const root = packageRoot();
  const installed = /^(file:.*?\/)node_modules\//.exec(root)?.[1];
  if (installed) {
    return findValue(denoFlags(), "--config") !== undefined ||
      `${toFileUrl(Deno.cwd())}/`.startsWith(installed) && !!findProject(fromFileUrl(installed));
  }
  // A module that is in no folder sees the names of the root project alone.
  const outsider = "data:text/javascript,export default import.meta.resolve";
  const { default: resolveInRoot } = await import(outsider);
  const inRoot = (name: string) => attempt(() => resolveInRoot(name));
  if (!root.startsWith("file:")) return inRoot(PACKAGE) !== undefined;
  // Only Bulkhead's own deno.json has its dependencies at the root, with these very targets.
  const probe = "@std/cli/parse-args";
  const own = attempt(() => resolveHere(probe));
  if (own === undefined) return false;
  return inRoot(probe) !== own || isUsersConfig(findValue(denoFlags(), "--config"));
}

/** `deno install -g` runs the CLI under a copy of Bulkhead's deno.json. */
function isUsersConfig(path: string | undefined): boolean {
  return path !== undefined && attempt(() => namedProject(path).deno?.name) !== PACKAGE;
}

function projectInForce(): Project | undefined {
  const named = findValue(denoFlags(), "--config");
  if (denoFlags().includes("--no-config")) return undefined;
  return named ? namedProject(named) : findProject(Deno.cwd());
}

/** The project around the app, or else the one around the current folder. Bulkhead's is neither. */
function projectOf({ app, config }: Flags): Project | undefined {
  const given = app ?? config;
  const path = pathOf(given);
  if (!given && !hasConfigFile()) return undefined;
  const project = (path ? findProject(dirname(path)) : undefined) ?? findProject(Deno.cwd());
  return project && `${toFileUrl(project.folder)}/` !== packageRoot() ? project : undefined;
}

/** With no app and no config file the CLI serves its demo, which is no part of any project. */
function hasConfigFile(): boolean {
  return CONFIG_NAMES.some((name) => exists(resolve(name)));
}

function obstacleToRestart(): string | undefined {
  const mend = "run the CLI with -A, or give Deno's flags before the name of its module";
  if (!granted({ name: "run", command: Deno.execPath() }) || !granted({ name: "write" })) {
    return `the CLI would have to start itself again; ${mend}`;
  }
  const { withheld } = inheritPermissions();
  return withheld.length > 0
    ? `Deno does not say what --deny-${withheld[0]} holds; ${mend}`
    : undefined;
}

async function resolutionFlags(
  project: Project | undefined,
  named: string | undefined,
  folder: string | undefined,
): Promise<string[]> {
  const url = named && (/^\w\w+:/.test(named) ? named : toFileUrl(resolve(named)).href);
  const map = await importMapFor(project, url);
  if (folder) map.imports[mainModuleIn(folder)] = mainModuleIn(undefined);
  const config = folder ? [] : [project ? `--config=${project.file}` : "--no-config"];
  return [...config, `--import-map=${await saveImportMap(map)}`];
}

/** Beside a package.json Deno looks in node_modules only. While there is none, its cache will do. */
function nodeModulesFlags(project: Project | undefined): string[] {
  if (!project) return [];
  const root = workspaceRoot(project);
  const isInstalled = [project, root].some(({ folder }) => exists(join(folder, "node_modules")));
  const isDecided = !root.npm || root.deno?.nodeModulesDir !== undefined;
  return isInstalled || isDecided ? [] : ["--node-modules-dir=none"];
}

/** Deno refuses most flags a second time. */
function lastOfEach(flags: string[]): string[] {
  const keyOf = (flag: string) => REPEATABLE.test(flag) ? flag : flagName(flag);
  return flags.filter((flag, at) =>
    !flag.startsWith("-") || !flags.slice(at + 1).some((later) => keyOf(later) === keyOf(flag))
  );
}

function exists(path: string): boolean {
  return granted({ name: "read", path }) && attempt(() => Deno.lstatSync(path)) !== undefined;
}

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}
