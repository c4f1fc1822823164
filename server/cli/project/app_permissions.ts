/**
 * The permission flags after the CLI's name. What they allow is all that the app's Workers get,
 * while the listener keeps its own rights: it has a log to write and a port to open.
 */
import { resolve, SEPARATOR } from "@std/path";
import { show } from "../../../pipeline/util/options.ts";
import { granted, PERMISSIONS } from "../../runtime/permissions.ts";
import { flagName, flagValue } from "../config/deno_flags.ts";
import { type Project, workspaceRoot } from "./manifest.ts";

type Name = typeof PERMISSIONS[number];
type Grant = boolean | string[];

const IMPORT_HOSTS = ["deno.land:443", "jsr.io:443", "esm.sh:443"];
const NAMES = PERMISSIONS.join("|");
export const ALLOWS = new RegExp(`^--allow-(all|${NAMES})(=|$)`);
export const DENIES = new RegExp(`^--(deny|ignore)-(${NAMES})(=|$)`);

/** The flags with each `--permission-set` replaced by those that it stands for. */
export function withoutSets(flags: readonly string[], project: Project | undefined): string[] {
  return flags.flatMap((flag) =>
    flagName(flag) === "--permission-set" ? setFlags(flagValue(flag) ?? "default", project) : flag
  );
}

function setFlags(setName: string, project: Project | undefined): string[] {
  const owner = (project ? [project, workspaceRoot(project)] : [])
    .find(({ deno }) => Object.hasOwn(deno?.permissions ?? {}, setName));
  if (!owner) {
    throw new TypeError(`Invalid -P: no deno.json here has the permissions ${show(setName)}`);
  }
  const set = Object.entries(owner.deno!.permissions![setName]!);
  // An empty set allows nothing, where no flag at all would allow everything.
  return [`--allow-import=${IMPORT_HOSTS}`].filter(() => !set.some(([name]) => name === "import"))
    .concat(set.flatMap(([name, value]) => {
      const verbs = typeof value === "object" && !Array.isArray(value) ? value! : { allow: value };
      return Object.entries(verbs as Record<string, Grant>).flatMap(([verb, grant]) => {
        if (!Array.isArray(grant)) return grant ? `--${verb}-${name}` : [];
        return listFlag(`--${verb}-${name}`, grant.map((one) => located(name, one, owner.folder)));
      });
    }));
}

/** What the Workers get, or undefined if the flags leave them with this process's rights. */
export function appPermissions(flags: readonly string[]): Deno.PermissionOptions | undefined {
  const allows = flags.filter((flag) => ALLOWS.test(flag));
  if (allows.length === 0 || allows.includes("--allow-all")) return undefined;
  return Object.fromEntries(PERMISSIONS.map((name) => [name, grantOf(name, allows)]));
}

function grantOf(name: Name, allows: string[]): Grant | "inherit" {
  const values = allows.filter((flag) => flagName(flag) === `--allow-${name}`).map(flagValue);
  if (values.includes(undefined)) {
    if (granted({ name })) return "inherit";
    throw new Error(`Cannot give the app --allow-${name}: the CLI itself was started without it`);
  }
  if (values.length > 0) return listed(name, allows);
  return name === "import" && IMPORT_HOSTS.filter((host) => granted({ name, host }));
}

/** The entries of those of the flags that concern one permission. */
function listed(name: Name, flags: readonly string[]): string[] {
  return flags.filter((flag) => flagName(flag).endsWith(`-${name}`))
    // Two commas stand for one that is part of a path.
    .flatMap((flag) => flagValue(flag)?.match(/(?:[^,]|,,)+/g) ?? [])
    .map((entry) => located(name, entry.replaceAll(",,", ","), "."));
}

/**
 * Deno gives a Worker no folder that has a denied path inside it. Such a list limits the whole
 * process instead, with the runner's `needs` added, and the Workers inherit it.
 */
export function shareWithListener(
  rights: readonly string[],
  permissions: Deno.PermissionOptions | undefined,
  needs: Partial<Record<Name, string[]>>,
): { flags: string[]; permissions: Deno.PermissionOptions | undefined } {
  let flags = [...rights];
  for (const name of ["read", "write", "ffi"] as const) {
    const allowed = typeof permissions === "object" && permissions[name] as Grant;
    if (!Array.isArray(allowed)) continue;
    const denied = listed(name, rights.filter((flag) => DENIES.test(flag)));
    const holds = (folder: string) => denied.some((path) => path.startsWith(asFolder(folder)));
    if (!allowed.some(holds)) continue;
    const paths = [...allowed, ...needs[name] ?? []].filter((path) => granted({ name, path }));
    flags = flags
      .flatMap((flag) => flag === "--allow-all" ? PERMISSIONS.map((one) => `--allow-${one}`) : flag)
      .filter((flag) => flagName(flag) !== `--allow-${name}`)
      .concat(listFlag(`--allow-${name}`, paths));
    permissions = { ...permissions as Deno.PermissionOptionsObject, [name]: "inherit" };
  }
  return { flags, permissions };
}

/** Deno refuses to start a Worker whose list has an entry that the process is denied. */
export function withoutDenied(permissions: Deno.PermissionOptions): Deno.PermissionOptions {
  return Object.fromEntries(
    Object.entries(permissions).map(([name, grant]) => [
      name,
      Array.isArray(grant) ? grant.filter((entry) => !isDenied(name as Name, entry)) : grant,
    ]),
  );
}

function isDenied(name: Name, entry: string): boolean {
  // Deno reads the one field that belongs to the name.
  const scope = { path: entry, host: entry, variable: entry, kind: entry, command: entry };
  try {
    const descriptor = { name, ...scope } as Deno.PermissionDescriptor;
    return Deno.permissions.querySync(descriptor).state === "denied";
  } catch {
    // It cannot be asked about a wildcard.
    return false;
  }
}

function asFolder(path: string): string {
  return path.endsWith(SEPARATOR) ? path : path + SEPARATOR;
}

function listFlag(name: string, entries: string[]): string[] {
  const list = entries.map((entry) => entry.replaceAll(",", ",,")).join(",");
  return list ? [`${name}=${list}`] : [];
}

function located(name: string, entry: string, folder: string): string {
  const isPath = /^(read|write|ffi)$/.test(name) || (name === "run" && /[/\\]/.test(entry));
  return isPath ? resolve(folder, entry) : entry;
}
