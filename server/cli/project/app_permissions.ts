/**
 * The permission flags after the CLI's name. The app's Workers get what `deno serve` would give it,
 * while the listener keeps its own rights: it has a log to write and a port to open.
 *
 * Deno gives a Worker a list of what it may do, and all the denials of its process. So denials go to
 * the process. But Deno refuses to list a folder that has a denied path inside it. The process is then
 * given the app's list beside its own rights, and each Worker inherits both and revokes the latter.
 */
import { DELIMITER, join, parse, SEPARATOR } from "@std/path";
import { show } from "../../../pipeline/util/options.ts";
import { variable } from "../../runtime/environment.ts";
import { flagName, flagValue } from "../../runtime/flags.ts";
import { PERMISSIONS } from "../../runtime/granted.ts";
import {
  eachPermission,
  IMPORT_HOSTS,
  importHost,
  isPath,
  isPermissionFlag,
  listed,
  type Name,
  parseRules,
  type PermissionSet,
  type Rule,
  ruleFlags,
  type Rules,
  type Scope,
  takesPaths,
} from "../../runtime/permission_rules.ts";
import {
  descriptorOf,
  type InheritedGrant,
  inheritPermissions,
  query,
} from "../../runtime/permissions.ts";
import { packageRoot } from "../failure.ts";
import { type Project, workspaceRoot } from "./manifest.ts";

type Grant = "inherit" | string[] | InheritedGrant;

/** What the app's Workers may do, in a form that one process can hand to the next. */
export type AppRights = Record<Name, Grant>;

export interface RightsPlan {
  /** Undefined if the Workers have the rights of their process. */
  app?: AppRights;
  /** The permission flags of a second process. */
  flags(): string[];
  /** Whether those are not the rights of this one. */
  differs: boolean;
}

/** `flags` are Deno's among the CLI's arguments, and `module` is the app if they name it. */
export function planRights(
  flags: readonly string[],
  project: Project | undefined,
  module = "",
): RightsPlan {
  const inherited = () => inheritPermissions([packageRoot()]);
  if (!flags.some(isPermissionFlag)) return { flags: () => inherited().flags, differs: false };
  const asked = parseRules(flags, setNamedIn(flags, project));
  const own = inherited().rules;
  const allows = (flag: string) => isPermissionFlag(flag) && !/^--(deny|ignore)-/.test(flag);
  const narrows = flags.some(allows) && PERMISSIONS.some((name) => asked[name].allow !== true);
  if (narrows) addImplied(asked, flags, module);
  const denies = PERMISSIONS.some((name) => asked[name].deny ?? asked[name].ignore);
  if (!narrows) {
    const rules = eachPermission((name) => restricted(name, own[name], asked[name]));
    return { flags: () => ruleFlags(rules), differs: denies };
  }
  const shares = eachPermission((name) => share(name, own[name], asked[name]));
  const rules = eachPermission((name) => shares[name].process);
  // A bare denial is not put on the listener, so the app must not be able to ask for that right.
  const quiet = PERMISSIONS.some((name) => asked[name].deny === true) ? ["--no-prompt"] : [];
  return {
    app: eachPermission((name) => shares[name].grant),
    flags: () => [...ruleFlags(rules), ...quiet],
    differs: denies || String(ruleFlags(rules)) !== String(ruleFlags(own)),
  };
}

function setNamedIn(flags: readonly string[], project?: Project): PermissionSet | undefined {
  const flag = flags.findLast((flag) => flagName(flag) === "--permission-set");
  if (!flag) return undefined;
  const name = flagValue(flag) ?? "default";
  const owner = (project ? [project, workspaceRoot(project)] : [])
    .find(({ deno }) => Object.hasOwn(deno?.permissions ?? {}, name));
  if (owner) return { name, folder: owner.folder, value: owner.deno!.permissions![name] };
  // To Deno, a bare -P with no default set allows nothing.
  if (flag === "--permission-set") return undefined;
  throw new TypeError(`Invalid -P: no deno.json here has the permissions ${show(name)}`);
}

/** What Deno adds unasked: hosts to import from, and no writing over a program that may be run. */
function addImplied({ import: imports, run, write }: Rules, flags: readonly string[], app: string) {
  imports.allow ??= flags.includes("--cached-only") && query("import") === "granted" ||
    [...IMPORT_HOSTS, ...[app, variable("JSR_URL") ?? ""].flatMap((url) => importHost(url) ?? [])]
      .filter((host) => query("import", host) !== "prompt");
  const programs = listed(run.allow).flatMap(placesOf).filter((path) =>
    write.allow === true || isWithin("write", listed(write.allow), path)
  );
  if (programs.length === 0) return;
  if (write.deny === true && write.allow === true) return;
  write.deny = [...listed(write.deny), ...programs];
}

/** The file that a command runs. If that cannot be looked up, each one that it might. */
function placesOf(command: string): string[] {
  if (isPath("run", command)) return [command];
  const names = Deno.build.os === "windows" ? [`${command}.exe`, command] : [command];
  const places = (variable("PATH") ?? "").split(DELIMITER).filter(Boolean)
    .flatMap((folder) => names.map((name) => join(folder, name)));
  return places.filter((path) => {
    try {
      return query("read", path) !== "granted" || Deno.statSync(path).isFile;
    } catch {
      return false;
    }
  });
}

/** The listener's rule with the app's exceptions. None of its own entries may outweigh them. */
function restricted(name: Name, own: Rule, { deny, ignore }: Rule): Rule {
  const isShut = deny === true || ignore === true;
  const isOpen = (entry: string) => !isWithin(name, listed(deny, ignore), entry);
  const merged = (ours?: Scope, theirs?: Scope) =>
    theirs === true || (theirs ? listed(ours, theirs) : ours);
  return {
    allow: isShut ? [] : own.allow === true || own.allow?.filter(isOpen),
    // No flag can both ignore everything and list what to ignore.
    deny: merged(own.deny, ignore === true && Array.isArray(own.ignore) ? own.ignore : deny),
    ignore: merged(own.ignore, ignore),
  };
}

/** How one permission is parted between the process and its Workers. */
function share(name: Name, own: Rule, asked: Rule): { process: Rule; grant: Grant } {
  const { ignore } = asked;
  // A bare denial leaves what is listed, which is all that a Worker gets in any case.
  const deny = asked.deny === true ? undefined : asked.deny;
  const process = restricted(name, own, { deny, ignore });
  if (ignore === true) process.deny = listed(process.deny, deny);
  if (asked.allow === true && asked.deny !== true && ignore !== true) {
    if (own.allow !== true) throw lacking(`--allow-${name}`);
    return { process, grant: "inherit" };
  }
  const exceptions = listed(deny, ignore);
  // Deno checks an address against the denials again once it is resolved, where no entry helps.
  const grant = listed(name === "net" && asked.deny === true ? [] : asked.allow)
    .filter((entry) => !exceptions.includes(entry) && query(name, entry) !== "denied");
  const beyond = own.allow !== true && grant.find((entry) => query(name, entry) === "prompt");
  if (beyond) throw lacking(`--allow-${name}=${beyond}`);
  const inner = grant.find((entry) => isWithin(name, exceptions, entry));
  if (inner) throw overruled(name, inner);
  if (name === "import") {
    // An import that is written out is judged by the rights of the process.
    const ours = importHost(packageRoot());
    const allow = ours ? [...grant, ours] : grant;
    return {
      process: allow.length > 0 ? { ...process, allow } : { deny: [...IMPORT_HOSTS] },
      grant,
    };
  }

  const holes = listed(process.deny, process.ignore);
  const hasHole = (takesPaths(name) || name === "env") &&
    holes.some((hole) => isWithin(name, grant, hole));
  if (!hasHole && ignore !== true) return { process, grant };
  const everything = name === "env" ? ["*"] : [parse(Deno.cwd()).root];
  const listeners = (own.allow === true ? everything : listed(own.allow))
    .filter((entry) => !isWithin(name, grant, entry));
  process.allow = [...listeners, ...grant];
  const without = listeners.map((entry) => descriptorOf(name, entry));
  return { process, grant: hasHole ? { without } : grant };
}

function lacking(flag: string): Error {
  return new Error(`Cannot give the app ${flag}: the CLI itself was started without it`);
}

function overruled(name: Name, entry: string): Error {
  return new Error(
    `Cannot allow ${name} for ${entry} inside something that is denied or ignored: Deno gives a ` +
      "Worker no such exception; narrow the denial, or leave it out",
  );
}

/** Whether one of `outer` takes in the entry. Hosts are only compared as they are written. */
function isWithin(name: Name, outer: string[], entry: string): boolean {
  return outer.some((one) => {
    if (one === entry) return true;
    if (name === "env") return one.endsWith("*") && entry.startsWith(one.slice(0, -1));
    return takesPaths(name) && entry.startsWith(one.endsWith(SEPARATOR) ? one : one + SEPARATOR);
  });
}

/** In the process that serves: the `permissions` of its pools. */
export function workerPermissions(rights: AppRights): Deno.PermissionOptions {
  return eachPermission((name) => {
    const grant = rights[name];
    if (!Array.isArray(grant)) return grant;
    const entry = grant.find((one) => query(name, one) === "denied");
    if (entry === undefined) return grant.length > 0 && grant;
    throw overruled(name, entry);
  }) as Deno.PermissionOptions;
}
