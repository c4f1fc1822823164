import { parseArgs } from "@std/cli/parse-args";
import { MAX_DELAY, show } from "../../../pipeline/util/options.ts";

/** Turns a flag's text into its value, or throws what `bad` gives it. */
type Parse<T> = (text: string, bad: (wanted: string) => Error) => T;

const text: Parse<string> = (text) => text;

function number(least: number, most: number, orInfinity = false): Parse<number> {
  return (text, bad) => {
    if (orInfinity && text === "Infinity") return Infinity;
    if (/^\d+$/.test(text) && +text >= least && +text <= most) return +text;
    const range = most === Number.MAX_SAFE_INTEGER
      ? `of at least ${least}`
      : `from ${least} to ${most}`;
    throw bad(`a whole number ${range}${orInfinity ? ", or Infinity" : ""}`);
  };
}

const port = number(0, 65535);
const size = (least: number) => number(least, Number.MAX_SAFE_INTEGER, true);
const time = (least: number) => number(least, MAX_DELAY, true);

function choice<const T extends string>(...choices: T[]): Parse<T> {
  return (text, bad) => {
    if (choices.includes(text as T)) return text as T;
    throw bad(`one of ${choices.join(", ")}`);
  };
}

const address: Parse<{ hostname?: string; port: number }> = (text, bad) => {
  const [, v6, host, digits = ""] = /^(?:(?:\[(.+)\]|([^:]+)):)?(\d+)$/.exec(text) ?? [];
  return { hostname: v6 ?? host, port: port(digits, () => bad("a port, or HOST:PORT")) };
};

/** Each flag's help, and for one that takes a value, the value's name and its parser. */
export const FLAGS = {
  "port": ["The port; 0 takes a free one (PORT, or 8000)", "PORT", port],
  "host": ["The address to listen on (0.0.0.0)", "HOST", text],
  "socket": ["A unix socket, in place of a port", "PATH", text],
  "cert": ["A certificate chain in PEM; turns on TLS and HTTP/2", "FILE", text],
  "key": ["The certificate's private key in PEM", "FILE", text],
  "workers": ["The most Workers (128)", "MAX", number(1, 4096)],
  "isolation": [
    "exclusive, fresh or shared (exclusive)",
    "LEVEL",
    choice("exclusive", "fresh", "shared"),
  ],
  "backend": ["thread or process (thread)", "KIND", choice("thread", "process")],
  "max-memory": ["Each Worker's memory; needs --backend process", "MB", size(16)],
  "timeout": ["How long a handler has to answer (60000)", "MS", time(1)],
  "max-body": ["The largest request body (134217728)", "BYTES", size(0)],
  "drain": ["How long requests have at a stop or reload (30000)", "MS", time(0)],
  "config": ["The config file (bulkhead.config.ts, if it is there)", "FILE", text],
  "env": ["The config file's section to use (BULKHEAD_ENV)", "NAME", text],
  "admin": ["Probes, metrics and a live page, on loopback by default", "[HOST:]PORT", address],
  "log": ["Append the log to a file, with a line for each request", "FILE", text],
  "log-format": ["text or json (text)", "FORMAT", choice("text", "json")],
  "verbose": ["Log each step and each request, and show stacks"],
  "watch": ["Reload when the code changes; --watch=A,B adds paths"],
  "daemon": ["Go to the background once listening"],
  "pid": ["Keep the process id in a file", "FILE", text],
  "parallel": ["Accepted, as by deno serve; Workers always run in parallel"],
  "help": ["Show this"],
  "version": ["Show the version"],
} as const;

type Name = keyof typeof FLAGS;
type Value<Row> = Row extends readonly [string, string, Parse<infer T>] ? T : boolean;

/** The command line. What was not given is absent. */
export type Flags = { [N in Name]?: Value<typeof FLAGS[N]> } & { app?: string; watched: string[] };

const NAMES = Object.keys(FLAGS) as Name[];
const DENOS_OWN =
  /^-([ARWNESIPcr]$|-(allow-|deny-|unstable|v8-flags|env-file|import-map|inspect|no-(check|config|lock|prompt)))/;

export function parseFlags(args: readonly string[]): Flags {
  const watched: string[] = [];
  // `deno task serve -- app.ts` passes the dashes on.
  const words = args.filter((word) => word !== "--").map((word, at, all) => {
    if (word.startsWith("--watch=")) {
      watched.push(...word.slice("--watch=".length).split(",").filter(Boolean));
      return "--watch";
    }
    return checkWord(word === "-h" ? "--help" : word === "-V" ? "--version" : word, all[at - 1]);
  });
  const parsed = parseArgs(words, {
    string: ["_", ...NAMES.filter(takesValue)],
    boolean: NAMES.filter((name) => !takesValue(name)),
  }) as Partial<Record<Name, string | boolean>> & { _: string[] };
  const [app, extra] = parsed._;
  if (extra !== undefined) {
    throw new TypeError(`Got two apps, ${show(app)} and ${show(extra)}: give one`);
  }
  if (app === "") throw new TypeError("The app's name is empty: give a module's path or URL");
  const given = NAMES.flatMap((name) => {
    const value = parsed[name];
    if (value === undefined || value === false) return [];
    return [[name, takesValue(name) ? parseValue(name, String(value), `--${name}`) : true]];
  });
  return { ...Object.fromEntries(given), app, watched };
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
    const near = NAMES.find((name) => flag.length > 3 && resembles(flag.replace(/^-+/, ""), name));
    const mend = DENOS_OWN.test(flag)
      ? "it is Deno's own, so put it before the name of the CLI's module"
      : near
      ? `did you mean --${near}?`
      : "see --help";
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
    return `  ${`--${name} ${placeholder}`.padEnd(21)}${about}`;
  });
  return `Usage: bulkhead [app.ts] [flags]

Serves a module's default export, each request in a Worker. With no module and no
config file it serves a demo. Defaults are in brackets.

${rows.join("\n")}

SIGHUP reloads. SIGTERM and SIGINT drain and exit, and a second one forces.`;
}
