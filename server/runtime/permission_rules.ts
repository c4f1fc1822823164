/**
 * Deno's permission flags and sets, read as Deno reads them. It does no I/O.
 *
 * A flag beats the set, one verb and one permission at a time, and `-A` discards the set. The lists
 * of a repeated flag are joined, so one with a list narrows one without.
 */
import { resolve } from "@std/path";
import { show } from "../../pipeline/util/options.ts";
import { flagName, flagValue, spellOut } from "./flags.ts";
import { PERMISSIONS } from "./granted.ts";

export type Name = typeof PERMISSIONS[number];

const VERBS = ["allow", "deny", "ignore"] as const;
type Verb = typeof VERBS[number];

/** Everything, or these entries. Paths are absolute. */
export type Scope = true | string[];
export type Rule = Partial<Record<Verb, Scope>>;
export type Rules = Record<Name, Rule>;

/** One of the `permissions` in deno.json. Its paths start from `folder`. */
export interface PermissionSet {
  name: string;
  folder: string;
  value: unknown;
}

/** Deno allows these unless `--allow-import` names others. */
export const IMPORT_HOSTS: readonly string[] = [
  "deno.land:443",
  "jsr.io:443",
  "esm.sh:443",
  "raw.esm.sh:443",
  "cdn.jsdelivr.net:443",
  "raw.githubusercontent.com:443",
  "gist.githubusercontent.com:443",
];

const verbsOf = (name: Name): readonly Verb[] =>
  name === "read" || name === "env" ? VERBS : VERBS.slice(0, 2);

export const PERMISSION_FLAGS: readonly string[] = [
  "--allow-all",
  "--permission-set",
  ...PERMISSIONS.flatMap((name) => verbsOf(name).map((verb) => `--${verb}-${name}`)),
];

export const isPermissionFlag = (flag: string): boolean =>
  PERMISSION_FLAGS.includes(flagName(flag));

export function eachPermission<T>(make: (name: Name) => T): Record<Name, T> {
  return Object.fromEntries(PERMISSIONS.map((name) => [name, make(name)])) as Record<Name, T>;
}

/** `words` may hold other flags too. Throws on what Deno would refuse. */
export function parseRules(words: readonly string[], set?: PermissionSet): Rules {
  const flags = words.flatMap(spellOut);
  const isAll = flags.includes("--allow-all");
  const fromSet = set && setRules(set);
  return eachPermission((name) => {
    const rule: Rule = isAll ? { allow: true } : { ...fromSet?.[name] };
    for (const verb of verbsOf(name)) {
      const given = flags.filter((flag) => flagName(flag) === `--${verb}-${name}`);
      // Deno refuses a grant beside -A. Here it adds nothing.
      if (given.length === 0 || (isAll && verb === "allow")) continue;
      const entries = given.flatMap((flag) => entriesOf(name, flagValue(flag) ?? ""));
      rule[verb] = given.every((flag) => !flagValue(flag)) || entries;
    }
    return rule;
  });
}

function entriesOf(name: Name, list: string): string[] {
  // Two commas stand for one that is part of an entry.
  return (list.match(/(?:[^,]|,,)+/g) ?? []).flatMap((entry) =>
    name === "net" && /^:\d+$/.test(entry)
      ? ["0.0.0.0", "127.0.0.1", "localhost"].map((host) => host + entry)
      : located(name, entry.replaceAll(",,", ","))
  );
}

function setRules({ name: setName, folder, value }: PermissionSet): Rules {
  const bad = (key: string, got: unknown, wanted: string) =>
    new TypeError(
      `Invalid permissions.${setName}${key} in deno.json: got ${show(got)}, wanted ${wanted}`,
    );
  const fields = (key: string, given: unknown, known: readonly string[]) => {
    const isObject = typeof given === "object" && given !== null && !Array.isArray(given);
    const stray = isObject ? Object.keys(given).find((one) => !known.includes(one)) : given;
    if (stray === undefined) return given as Record<string, unknown>;
    throw bad(key, stray, `an object with some of ${known.join(", ")}`);
  };
  const { all = false, ...named } = fields("", value, ["all", ...PERMISSIONS]);
  if (all !== null && typeof all !== "boolean") throw bad(".all", all, "true or false");
  return eachPermission((name) => {
    const given = named[name];
    const isShort = given === undefined || typeof given === "boolean" || Array.isArray(given);
    const verbs = isShort ? { allow: given } : fields(`.${name}`, given, verbsOf(name));
    const rule: Rule = {};
    for (const verb of verbsOf(name)) {
      const scope = verbs[verb] ?? (verb === "allow" && all === true);
      if (scope === true) rule[verb] = true;
      else if (Array.isArray(scope) && scope.every((one) => typeof one === "string" && one)) {
        if (scope.length > 0) rule[verb] = scope.map((one) => located(name, one, folder));
      } else if (scope !== false) throw bad(`.${name}`, scope, "true, false or a list of strings");
    }
    return rule;
  });
}

/** The flags that give a Deno process these rules. Deno would read an entry with a comma as two. */
export function ruleFlags(rules: Rules): string[] {
  const isAll = PERMISSIONS.every((name) => rules[name].allow === true);
  const flags = PERMISSIONS.flatMap((name) =>
    verbsOf(name).slice(isAll ? 1 : 0).flatMap((verb) => {
      const scope = rules[name][verb];
      if (scope === true) return `--${verb}-${name}`;
      const split = scope?.find((entry) => entry.includes(","));
      if (split) throw new Error(`Cannot give Deno --${verb}-${name}=${split}: it has a comma`);
      const list = [...new Set(scope)].join(",");
      return list ? `--${verb}-${name}=${list}` : [];
    })
  );
  return isAll ? ["--allow-all", ...flags] : flags;
}

/** The entries of those scopes that are lists. */
export function listed(...scopes: (Scope | undefined)[]): string[] {
  return scopes.flatMap((scope) => Array.isArray(scope) ? scope : []);
}

export const takesPaths = (name: Name): boolean =>
  name === "read" || name === "write" || name === "ffi";

export function isPath(name: Name, entry: string): boolean {
  return takesPaths(name) || (name === "run" && /[/\\]/.test(entry));
}

export function located(name: Name, entry: string, folder = "."): string {
  return isPath(name, entry) ? resolve(folder, entry) : entry;
}

/** The host of a remote module, as `--allow-import` takes it. */
export function importHost(module: string): string | undefined {
  const url = URL.parse(module);
  if (url?.protocol !== "http:" && url?.protocol !== "https:") return undefined;
  return `${url.hostname}:${url.port || (url.protocol === "http:" ? 80 : 443)}`;
}
