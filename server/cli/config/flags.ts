import { parseArgs } from "@std/cli/parse-args";
import { show } from "../../../pipeline/util/options.ts";
import { DENO_FLAG_NAMES, takeDenoFlags } from "./deno_flags.ts";
import {
  address,
  bytes,
  choice,
  count,
  file,
  fileMode,
  host,
  megabytes,
  milliseconds,
  type Parse,
  port,
  text,
} from "./flag_values.ts";

/** Each flag's help, and for one that takes a value, the value's name and its parser. */
export const FLAGS = {
  "port": ["The port; 0 takes a free one (PORT, or 8000)", "PORT", port],
  "host": ["The address to listen on (0.0.0.0)", "HOST", host],
  "socket": ["A unix socket, in place of a port", "PATH", file],
  "socket-mode": ["Its permissions, such as 660 (by the umask)", "MODE", fileMode],
  "cert": ["A certificate chain in PEM; turns on TLS and HTTP/2", "FILE", file],
  "key": ["The certificate's private key in PEM", "FILE", file],
  "workers": ["The most Workers (128)", "MAX", count(1, 4096)],
  "isolation": [
    "exclusive, fresh, shared, auto or single (exclusive)",
    "LEVEL",
    choice("exclusive", "fresh", "shared", "auto", "single"),
  ],
  "affinity": ["With shared: keep each client on one Worker", "cookie", choice("cookie")],
  "concurrency": ["The requests that may share one Worker (1000)", "N", count(1)],
  "reserve": ["The Workers that no one route may take from the others", "N", count(0, 4096)],
  "backend": ["thread or process (thread)", "KIND", choice("thread", "process")],
  "max-memory": ["Each Worker's memory, such as 512M; a bare number is MB", "SIZE", megabytes],
  "max-total-memory": ["Start no more Workers past this much memory", "SIZE", megabytes],
  "timeout": ["How long a handler has to answer (60s)", "TIME", milliseconds(1)],
  "queue-timeout": [
    "How long a request may wait for a Worker before a 503 (30s)",
    "TIME",
    milliseconds(1),
  ],
  "max-body": ["The largest request body (128M); a bare number is bytes", "SIZE", bytes],
  "drain": ["How long requests have at a stop or reload (30s)", "TIME", milliseconds(0)],
  "config": ["The config file (bulkhead.config.ts, if it is there)", "FILE", file],
  "env": ["The config file's section to use (BULKHEAD_ENV)", "NAME", text],
  "admin": ["Probes, metrics and a live page, on loopback by default", "[HOST:]PORT", address],
  "log": [
    "Append the log to a file (- is the console), with a line for each request",
    "FILE",
    text,
  ],
  "log-format": ["text or json (text)", "FORMAT", choice("text", "json")],
  "verbose": ["Log each step and each request, and show stacks"],
  "stacks": ["Log where a 504 was stuck; briefly opens Deno's no-login inspector on loopback"],
  "no-sampling": ["Do not profile a route that blocks for long"],
  "watch": ["Reload when the code changes; --watch=A,B adds paths"],
  "watch-exclude": ["--watch-exclude=A,B names files, folders or globs to leave alone"],
  "check": ["Check the types before each load; --check=all includes remote modules"],
  "open": ["Open a browser once listening"],
  "daemon": ["Go to the background once listening"],
  "pid": ["Keep the process id in a file", "FILE", file],
  "parallel": ["Accepted, as by deno serve; Workers always run in parallel"],
  "watch-hmr": ["The same as --watch; a reload already closes no connection"],
  "no-clear-screen": ["Accepted, as by deno serve; the screen is never cleared"],
  "help": ["Show this"],
  "version": ["Show the version"],
} as const;

type Name = keyof typeof FLAGS;
type Value<Row> = Row extends readonly [string, string, Parse<infer T>] ? T : boolean;

/** The command line. What was not given is absent. */
export type Flags = { [N in Name]?: Value<typeof FLAGS[N]> } & {
  app?: string;
  watched: string[];
  /** The value of `--watch-exclude`. */
  excluded?: string[];
  /** `--check=all`. */
  checksAll?: boolean;
  /** Deno's own flags, each as one word. */
  deno?: string[];
  /** What those allow the app, once its project is known. */
  permissions?: Deno.PermissionOptions;
  /** The files that Deno reads once, at its start: those of the project, and of `--env-file`. */
  projectFiles?: string[];
  /** What follows `--`. */
  appArgs?: string[];
};

/** What `--config` is when it is not given. */
export const CONFIG_NAMES: readonly string[] = ["bulkhead.config.ts", "bulkhead.config.js"];

const NAMES = Object.keys(FLAGS) as Name[];
const MODULE = /\.([cm]?[jt]s|[jt]sx)$|^\w\w+:/;

export function parseFlags(args: readonly string[]): Flags {
  const watched: string[] = [];
  const [own, appArgs] = splitAtDashes(args);
  const { deno, rest } = takeDenoFlags(own);
  const excluded: string[] = [];
  const words = joinDashes(rest).flatMap((word, at, all) => {
    const [, name, list = ""] = /^--(watch|watch-hmr|watch-exclude)(?:=(.*))?$/s.exec(word) ?? [];
    if (name) {
      (name === "watch-exclude" ? excluded : watched).push(...list.split(",").filter(Boolean));
    }
    if (name) return name === "watch-exclude" ? [] : "--watch";
    if (word === "--check=all") return "--check";
    return checkWord(word === "-h" ? "--help" : word === "-V" ? "--version" : word, all[at - 1]);
  });
  const parsed = parseArgs(words, {
    string: ["_", ...NAMES.filter(takesValue)],
    boolean: NAMES.filter((name) => !takesValue(name)),
  }) as Partial<Record<Name, string | boolean>> & { _: string[] };
  const [app, extra] = parsed._;
  if (extra !== undefined) {
    const mend = "give one, and put the app's own arguments after --";
    throw new TypeError(`Got two apps, ${show(app)} and ${show(extra)}: ${mend}`);
  }
  if (app === "") throw new TypeError("The app's name is empty: give a module's path or URL");
  const given = NAMES.flatMap((name): [string, unknown][] => {
    const value = parsed[name];
    if (value === undefined || value === false) return [];
    return [[name, takesValue(name) ? parseValue(name, String(value), `--${name}`) : true]];
  });
  if (excluded.length > 0) given.push(["excluded", excluded]);
  if (rest.includes("--check=all")) given.push(["checksAll", true]);
  if (parsed.daemon && parsed.log === "-") {
    throw new TypeError("--daemon has no console: give --log a file");
  }
  if (deno.length > 0) given.push(["deno", deno]);
  if (appArgs.length > 0) given.push(["appArgs", appArgs]);
  return { ...Object.fromEntries(given), app, watched };
}

/** `--log -` as `--log=-`, where the dash cannot be taken for a flag. */
function joinDashes(words: string[]): string[] {
  const isPair = (at: number) => words[at + 1] === "-" && takesValue(words[at]?.slice(2) ?? "");
  return words.flatMap((word, at) => isPair(at) ? `${word}=-` : isPair(at - 1) ? [] : word);
}

/** The CLI's words and the app's. `deno task serve -- app.ts` passes on dashes that part nothing. */
function splitAtDashes(args: readonly string[]): [string[], string[]] {
  const [first, second = ""] = args;
  const isOurs = MODULE.test(second) || /^-[hV]$/.test(second) || isOwnFlag(second);
  const words = args.slice(first === "--" && isOurs ? 1 : 0);
  const at = words.includes("--") ? words.indexOf("--") : words.length;
  return [words.slice(0, at), words.slice(at + 1)];
}

export function isOwnFlag(word: string): boolean {
  return NAMES.some((name) => word === `--${name}` || word.startsWith(`--${name}=`));
}

function takesValue(name: string): boolean {
  return NAMES.includes(name as Name) && FLAGS[name as Name].length > 1;
}

/** Refuses what `parseArgs` would take for a new flag, a negation or a nested key. */
function checkWord(word: string, before = ""): string {
  if (!word.startsWith("-")) return word;
  const [flag = "", value] = word.split(/=(.*)/s);
  if (/^-\d/.test(word) && takesValue(before.slice(2))) {
    parseValue(before.slice(2) as Name, word, before);
  }
  if (!NAMES.some((name) => flag === `--${name}`)) {
    const typed = flag.replace(/^-+/, "").toLowerCase().replaceAll("_", "-");
    const near = flag === "-p"
      ? "port"
      : [...NAMES, ...DENO_FLAG_NAMES.map((name) => name.slice(2))]
        .find((name) => flag.length > 3 && resembles(typed, name));
    const mend = near
      ? `did you mean --${near}?`
      : "see --help, or put it after -- if it is the app's";
    throw new TypeError(`Unknown flag ${show(flag)}: ${mend}`);
  }
  if (value === "" && takesValue(flag.slice(2))) parseValue(flag.slice(2) as Name, value, flag);
  if (value === undefined || takesValue(flag.slice(2))) return word;
  throw new TypeError(`Invalid ${flag}: got ${show(value)}, but it takes no value`);
}

/** Whether one begins the other, or they have the same letters but for one. */
function resembles(typed: string, name: string): boolean {
  const lacking = (a: string, b: string) => [...a].filter((letter) => !b.includes(letter)).length;
  return name.startsWith(typed) || typed === `${name}name` ||
    (Math.abs(typed.length - name.length) <= 1 && lacking(typed, name) + lacking(name, typed) <= 1);
}

/** Reads `text` as the value of a flag. `source` is where the user wrote it. */
export function parseValue<N extends Name>(name: N, text: string, source: string): Flags[N] {
  const [, placeholder, parse] = FLAGS[name] as readonly [string, string, Parse<Flags[N]>];
  if (text === "") throw new TypeError(`${source} needs a value: write ${source} ${placeholder}`);
  return parse(
    text,
    (wanted) => new TypeError(`Invalid ${source}: got ${show(text)}, wanted ${wanted}`),
  );
}

export function help(): string {
  const rows = NAMES.map((name) => {
    const [about, placeholder = ""] = FLAGS[name];
    return `  ${`--${name} ${placeholder}`.padEnd(25)}${about}`;
  });
  return `Usage: bulkhead [app.ts] [flags] [-- the app's arguments]

Serves a module's default export, each request in a Worker. With no module and no
config file it serves a demo. Defaults are in brackets. A bare TIME is milliseconds.

${rows.join("\n")}

The app's deno.json or package.json applies. So do these flags of deno serve: --env-file,
--unstable-*, --allow-*, --deny-*, -P, -c deno.json, --no-config, --import-map and others.

SIGHUP reloads. SIGUSR1 reopens the log. SIGTERM and SIGINT drain and exit, and a second one forces.`;
}
