/**
 * What this process may do, and the flags that give another Deno process no more.
 *
 * Deno answers whether one path, host or variable is allowed, but lists neither what is allowed nor
 * what is denied. So the lists are taken from the command line, and each entry is put to Deno before
 * it is handed on. A grant that has exceptions is withheld unless those are known.
 */
import { dirname, fromFileUrl, resolve } from "@std/path";
import { denoCommandLine } from "./command_line.ts";

export const PERMISSIONS = ["read", "write", "net", "env", "sys", "run", "ffi", "import"] as const;
type Name = typeof PERMISSIONS[number];

/** The field of a descriptor that narrows each permission. */
const SCOPE = {
  read: "path",
  write: "path",
  ffi: "path",
  net: "host",
  import: "host",
  env: "variable",
  sys: "kind",
  run: "command",
} as const;
const SHORT: Partial<Record<Name, string>> = {
  read: "-R",
  write: "-W",
  net: "-N",
  env: "-E",
  sys: "-S",
  import: "-I",
};
/** Deno allows these unless `--allow-import` names others. */
const IMPORT_HOSTS = [
  "deno.land:443",
  "jsr.io:443",
  "esm.sh:443",
  "raw.esm.sh:443",
  "cdn.jsdelivr.net:443",
  "raw.githubusercontent.com:443",
  "gist.githubusercontent.com:443",
];

export function granted(descriptor: Deno.PermissionDescriptor): boolean {
  return Deno.permissions.querySync(descriptor).state === "granted";
}

export function hasAllPermissions(): boolean {
  return PERMISSIONS.every((name) => query(name) === "granted");
}

/** What another process can be given. */
export interface Inheritance {
  /** For `deno run`. Paths are absolute. `deno eval` ignores them, and allows everything. */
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
  if (hasAllPermissions()) return { flags: ["--allow-all"], withheld: [] };
  const words = denoCommandLine() ?? [];
  const inheritance: Inheritance = { flags: [], withheld: [] };
  for (const name of PERMISSIONS) {
    const exceptions = exceptionFlags(name, words);
    const isSafe = (entry?: string) => {
      const state = query(name, entry);
      return state === "granted" || (state === "partial" && exceptions !== undefined);
    };
    inheritance.flags.push(...exceptions ?? []);
    if (isSafe()) {
      inheritance.flags.push(`--allow-${name}`);
      continue;
    }
    const given = entries(name, words, `--allow-${name}`, SHORT[name]);
    const asked = typeof wanted === "object" ? wanted[name] : undefined;
    const guessed = [
      ...Array.isArray(asked) ? asked.map((entry) => absolute(name, entry)) : [],
      ...toLoad(name, [import.meta.url, ...modules], isSafe),
    ];
    const allowed = [...given.filter((entry) => isSafe(sample(entry))), ...guessed.filter(isSafe)]
      .filter(fitsFlag);
    if (allowed.length > 0) inheritance.flags.push(flag(`--allow-${name}`, allowed));
    // A bare --deny-import leaves the default hosts allowed.
    else if (name === "import") inheritance.flags.push(flag("--deny-import", IMPORT_HOSTS));
    const hasExceptions = [undefined, ...given].some((entry) => query(name, entry) === "partial");
    if (hasExceptions && !exceptions) inheritance.withheld.push(name);
  }
  return inheritance;
}

/** "partial" is a grant with something denied inside it. */
function query(name: Name, entry?: string): Deno.PermissionState | "partial" {
  try {
    const descriptor = { name, [SCOPE[name]]: entry } as Deno.PermissionDescriptor;
    const { state, partial } = Deno.permissions.querySync(descriptor);
    return state === "granted" && partial ? "partial" : state;
  } catch {
    return "prompt";
  }
}

/** The flags that deny or hide parts of a permission, or undefined if they are not known. */
function exceptionFlags(name: Name, words: string[]): string[] | undefined {
  // A permission set in deno.json may hold more of them.
  if (words.some((word) => /^(-[A-Za-z]*P[A-Za-z]*|--permission-set)(=|$)/.test(word))) return;
  const flags: string[] = [];
  for (const option of [`--deny-${name}`, `--ignore-${name}`]) {
    const listed = entries(name, words, option);
    // A path is misread if the working directory has changed, or if `ps` has split it.
    if (listed.some((entry) => isPath(name, entry) && query(name, entry) !== "denied")) return;
    if (!listed.every(fitsFlag)) return;
    if (listed.length > 0) flags.push(flag(option, listed));
    else if (words.includes(option)) flags.push(option);
  }
  return flags.length > 0 ? flags : undefined;
}

/** The values of a flag, however often it is given. */
function entries(name: Name, words: string[], ...spellings: (string | undefined)[]): string[] {
  return words.flatMap((word) => {
    const [option, list = ""] = word.split(/=(.*)/s);
    if (!spellings.includes(option)) return [];
    return list.split(",").filter(Boolean).map((value) => absolute(name, value));
  });
}

function flag(option: string, values: string[]): string {
  return `${option}=${[...new Set(values)].join(",")}`;
}

/** Deno would read a path with a comma as two paths. */
function fitsFlag(entry: string): boolean {
  return !entry.includes(",");
}

function isPath(name: Name, entry: string): boolean {
  return SCOPE[name] === "path" || (name === "run" && /[/\\]/.test(entry));
}

function absolute(name: Name, entry: string | URL): string {
  if (entry instanceof URL) return fromFileUrl(entry);
  return isPath(name, entry) ? resolve(entry) : entry;
}

/** Deno cannot be asked about a wildcard host or a subnet, but it can about a member. */
function sample(entry: string): string {
  return entry.replace(/^\*\./, "any.").replace(/^([\d.]+)\/\d+$/, "$1");
}

/** What loading `modules` may take: their hosts, or the widest folders around them that are safe. */
function toLoad(name: Name, modules: string[], isSafe: (entry: string) => boolean): string[] {
  const urls = modules.flatMap((module) => URL.parse(module) ?? []);
  if (name === "import") {
    const remote = urls.filter(({ protocol }) => protocol === "http:" || protocol === "https:");
    const port = (url: URL) => url.port || (url.protocol === "http:" ? 80 : 443);
    return [...IMPORT_HOSTS, ...remote.map((url) => `${url.hostname}:${port(url)}`)];
  }
  if (name !== "read") return [];
  const files = urls.filter(({ protocol }) => protocol === "file:").map((url) => fromFileUrl(url));
  return [Deno.cwd(), ...files].map((path) => {
    while (dirname(path) !== path && isSafe(dirname(path))) path = dirname(path);
    return path;
  });
}
