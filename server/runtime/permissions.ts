/**
 * What this process may do, and the rules that give another Deno process no more.
 *
 * Deno answers whether one path, host or variable is allowed, but lists neither what is allowed nor
 * what is denied. So the lists are taken from the command line, and each entry is put to Deno before
 * it is handed on. A grant that has exceptions is withheld unless those are known.
 */
import { dirname, fromFileUrl } from "@std/path";
import { denoFlags, flagName, spellOut } from "./flags.ts";
import { hasAllPermissions } from "./granted.ts";
import {
  eachPermission,
  IMPORT_HOSTS,
  importHost,
  isPath,
  listed,
  located,
  type Name,
  parseRules,
  type Rule,
  ruleFlags,
  type Rules,
} from "./permission_rules.ts";

/**
 * What the runner may put in a pool's `permissions` in place of a list: each Worker inherits
 * its process's grants, and revokes these before it loads the app.
 */
export interface InheritedGrant {
  without: Deno.PermissionDescriptor[];
}

/** The field of a descriptor that narrows each permission. */
const FIELD = {
  read: "path",
  write: "path",
  ffi: "path",
  net: "host",
  import: "host",
  env: "variable",
  sys: "kind",
  run: "command",
} as const;

export function descriptorOf(name: Name, entry?: string): Deno.PermissionDescriptor {
  return { name, [FIELD[name]]: entry } as Deno.PermissionDescriptor;
}

/** "partial" is a grant with something denied inside it. A wildcard is judged by a member. */
export function query(name: Name, entry?: string): Deno.PermissionState | "partial" {
  try {
    const descriptor = descriptorOf(name, entry && sample(name, entry));
    const { state, partial } = Deno.permissions.querySync(descriptor);
    return state === "granted" && partial ? "partial" : state;
  } catch {
    return "prompt";
  }
}

/** Deno cannot be asked about a wildcard host or a subnet. */
function sample(name: Name, entry: string): string {
  if (FIELD[name] !== "host") return entry;
  return entry.replace(/^\*\./, "any.").replace(/^([\d.]+)\/\d+$/, "$1");
}

/** What another process can be given. */
export interface Inheritance {
  rules: Rules;
  /** The same, for `deno run`. `deno eval` ignores them, and allows everything. */
  flags: string[];
  /** Permissions that are left out, because Deno does not say what is denied within them. */
  withheld: Name[];
}

/**
 * The permissions that this process has now, for a process that it starts: never more, and the same
 * if they come from a command line that can be read. `modules` are the URLs that the other process
 * will load, and `wanted` what it will ask for: both are handed on where this process has them.
 */
export function inheritPermissions(
  modules: readonly string[] = [],
  wanted?: Deno.PermissionOptions,
): Inheritance {
  const words = hasAllPermissions() ? [] : denoFlags().flatMap(spellOut);
  // A permission set in deno.json may hold more exceptions.
  const hasSet = words.some((word) => flagName(word) === "--permission-set");
  const own = parseRules(words);
  const withheld: Name[] = [];
  const rules = eachPermission((name): Rule => {
    const { allow, ...written } = own[name];
    const exceptions = !hasSet && areKnown(name, written) ? written : undefined;
    const isSafe = (entry?: string) => {
      const state = query(name, entry);
      return state === "granted" || (state === "partial" && exceptions !== undefined);
    };
    if (isSafe()) return { ...exceptions, allow: true };
    const given = listed(allow);
    if (!exceptions && [undefined, ...given].some((entry) => query(name, entry) === "partial")) {
      withheld.push(name);
    }
    const asked = typeof wanted === "object" ? wanted[name] : undefined;
    const guessed = [
      ...(Array.isArray(asked) ? asked : [])
        .map((entry) => entry instanceof URL ? fromFileUrl(entry) : located(name, entry)),
      ...toLoad(name, [import.meta.url, ...modules], isSafe),
    ];
    // One member says nothing of a wildcard that no flag has allowed.
    const allowed = [...given, ...guessed.filter((one) => sample(name, one) === one)]
      .filter((entry) => !entry.includes(",")).filter(
        isSafe,
      );
    // A bare --deny-import leaves the default hosts allowed.
    if (name === "import" && allowed.length === 0) return { deny: [...IMPORT_HOSTS] };
    return { ...exceptions, allow: allowed };
  });
  return { rules, flags: ruleFlags(rules), withheld };
}

/** A path is misread if the working directory has changed, or if `ps` has split it. */
function areKnown(name: Name, { deny, ignore }: Rule): boolean {
  const isMisread = (entry: string) => isPath(name, entry) && query(name, entry) !== "denied";
  return (deny ?? ignore) !== undefined && !listed(deny, ignore).some(isMisread);
}

/** What loading `modules` may take: their hosts, or the widest folders around them that are safe. */
function toLoad(name: Name, modules: string[], isSafe: (entry: string) => boolean): string[] {
  if (name === "import") {
    return [
      ...IMPORT_HOSTS,
      ...modules.flatMap((url) => importHost(url) ?? []),
    ];
  }
  if (name !== "read") return [];
  const files = modules.filter((url) => url.startsWith("file:")).map((url) => fromFileUrl(url));
  return [Deno.cwd(), ...files].map((path) => {
    while (dirname(path) !== path && isSafe(dirname(path))) path = dirname(path);
    return path;
  });
}
