import { basename, dirname, join, resolve, toFileUrl } from "@std/path";
import { checkFunction, checkMethods } from "../../../pipeline/util/checks.ts";
import {
  badOption,
  checkChoice,
  checkKeys,
  checkTime,
  show,
} from "../../../pipeline/util/options.ts";
import { checkOptions, type WorkersOptions } from "../../pool/options.ts";
import { granted } from "../../runtime/granted.ts";
import { program } from "../../runtime/program.ts";
import { START_MS, withDeadline } from "../deadline.ts";
import { demand, failed, failureText, fileProblem, shorten } from "../failure.ts";
import { utf8 } from "../text_file.ts";
import { type WithNumbers, withNumbers } from "./config_units.ts";
import { CONFIG_NAMES } from "./flags.ts";
import type { RunnerConfig } from "./types.ts";

type Written = Omit<RunnerConfig, "environments">;

export type Section = WithNumbers<Omit<Written, "workers">> & {
  workers?: Omit<WorkersOptions, "bindings" | "config" | "logger">;
};

const KEYS = [
  ...["app", "routes", "layers", "plugins", "bindings", "workers", "config", "hostname", "port"],
  ...["path", "cert", "key", "admin", "drain", "drainDelay", "logFormat", "accessLog"],
  ...["maxInFlight", "maxBody", "bodyTimeout", "adapter", "headersTimeout", "reusePort"],
  ...["tcpBacklog", "socketMode", "jobs"],
];
const MERGED = ["workers", "bindings", "config"] as const;
/** Keys that the flags' names suggest. */
const MISTAKEN = new Map([
  ["host", "write hostname"],
  ["socket", "write path"],
  ["affinity", "it belongs in workers"],
  ["route", "write routes, or put it in workers"],
  ...["isolation", "concurrency", "reserve", "backend", "timeout", "maxMemory", "maxTotalMemory"]
    .map((key) => [key, "it belongs in workers"] as const),
  ...["log", "pid", "daemon", "watch", "verbose"].map((key) => [key, `use --${key}`] as const),
]);

/** The config file's path, if there is one. */
export function findConfig(named: string | undefined): string | undefined {
  const { folder } = program();
  if (named !== undefined) {
    if (/\.(m?[jt]s|[jt]sx)$/i.test(named)) return resolve(folder, named);
    const wanted = "a module such as bulkhead.config.ts, or a deno.json";
    throw new TypeError(`Invalid --config: got ${show(named)}, wanted ${wanted}`);
  }
  // To go on without looking could serve an app without the layers that guard it.
  const paths = CONFIG_NAMES.map((name) => resolve(folder, name));
  if (!paths.every((path) => granted({ name: "read", path }))) {
    demand({ name: "read", path: folder }, "--allow-read=.", "look for bulkhead.config.ts");
  }
  return paths.find((path) => {
    try {
      return Deno.lstatSync(path);
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) return false;
      throw new Error(`Cannot look for ${path}: ${fileProblem(error)}`);
    }
  });
}

/**
 * Follows the links among a file's folders. A pool then keeps to its own release when a link such
 * as `current` moves, and the next one has modules that no cache has seen.
 */
export function pinned(path: string): string {
  try {
    const real = join(Deno.realPathSync(dirname(path)), basename(path));
    return granted({ name: "read", path: real }) ? real : path;
  } catch {
    return path;
  }
}

/** Throws unless `path` is a file that can be read. */
export function checkModule(path: string, mend: string): void {
  let why = "it is a folder";
  try {
    if (!Deno.statSync(path).isDirectory) return;
  } catch (error) {
    if (error instanceof Deno.errors.NotCapable) throw error;
    why = error instanceof Deno.errors.NotFound ? "there is no such file" : fileProblem(error);
  }
  throw new Error(`Cannot load ${path}: ${why}; ${mend}`);
}

let imports = 0;

/** Evaluates the file anew, and checks all its sections. */
export async function readConfig(path: string, signal: AbortSignal): Promise<RunnerConfig> {
  checkModule(path, "give --config the config file's path");
  checkEncoding(path);
  const url = toFileUrl(path).href;
  const loading = import(imports++ === 0 ? url : `${url}?reload=${imports - 1}`).catch((error) => {
    throw failed(`Cannot load ${url}`, error);
  });
  const { default: config } = await withDeadline(START_MS, `Loading ${url}`, loading, signal);
  let where = shorten(path);
  try {
    if (!isRecord(config) || "handle" in config || "fetch" in config) {
      const got = config === undefined ? "nothing" : "an app or another value";
      throw new TypeError(`It exports ${got} by default: write export default { app: "./app.ts" }`);
    }
    const { environments = {}, ...base } = config as RunnerConfig;
    checkSection(base, ["environments"]);
    for (const [name, section] of Object.entries(checkRecord("environments", environments))) {
      checkRecord(`environments.${name}`, section);
      where = `${shorten(path)}, environments.${name}`;
      checkSection(section, []);
      where = shorten(path);
    }
    return config;
  } catch (error) {
    throw new TypeError(`${where}: ${failureText(error)}`);
  }
}

/** Deno reads a legacy code page as UTF-8 without a word, which changes the file's strings. */
function checkEncoding(path: string): void {
  const bytes = Deno.readFileSync(path);
  const isUtf16 = [0xfffe, 0xfeff].includes(bytes[0]! << 8 | bytes[1]!);
  if (isUtf16 || utf8(bytes) !== undefined) return;
  throw new TypeError(`Cannot load ${shorten(path)}: it is not UTF-8; save it as UTF-8`);
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

function checkRecord<T>(name: string, value: T): T {
  if (isRecord(value)) return value;
  throw badOption(name, value, "an object");
}

/** What goes on to `serve` and `workers` has its values checked there. */
function checkSection(written: Written, more: string[]): void {
  for (const key of Object.keys(written)) {
    const mend = MISTAKEN.get(key);
    if (mend) throw new TypeError(`Unknown config option ${show(key)}: ${mend}`);
  }
  checkKeys("config", written, [...KEYS, ...more]);
  for (const name of MERGED) if (written[name] !== undefined) checkRecord(name, written[name]);
  const section = readUnits(written);
  const { app, routes, layers = [], plugins = [], workers = {}, admin } = section;
  if (app !== undefined && !(app instanceof URL) && (typeof app !== "string" || app === "")) {
    throw badOption("app", app, "a module's path or URL (a target goes in routes)");
  }
  const { jobs } = section;
  if (jobs !== undefined && !(jobs instanceof URL) && (typeof jobs !== "string" || jobs === "")) {
    throw badOption("jobs", jobs, "the path or URL of one module, which may import others");
  }
  if (routes !== undefined) checkFunction("routes", routes);
  if (app && routes) throw new TypeError("Invalid options app and routes: give one of them");
  if (!Array.isArray(layers)) throw badOption("layers", layers, "an array of layers");
  if (!Array.isArray(plugins)) throw badOption("plugins", plugins, "an array of plugins");
  layers.forEach((layer, at) => {
    if (typeof layer?.to !== "function") checkFunction(`layers[${at}]`, layer);
  });
  plugins.forEach((plugin, at) => {
    checkMethods(`plugins[${at}]`, plugin, ["start"]);
    if (plugin.stop !== undefined) checkFunction(`plugins[${at}].stop`, plugin.stop);
    if (typeof plugin.name === "string" && plugin.name) return;
    throw badOption(`plugins[${at}].name`, plugin.name, "a string that is not empty");
  });
  for (const key of Object.keys(workers)) {
    if (key === "logger") throw new TypeError('Unknown workers option "logger": use --log');
    if (key === "config" || key === "bindings") {
      throw new TypeError(`Unknown workers option ${show(key)}: it belongs beside workers`);
    }
    checkOptions("about:blank", { [key]: undefined });
  }
  if (admin !== undefined) checkAdmin(admin);
  checkTime("drain", section.drain ?? 0, 0);
  if (checkTime("drainDelay", section.drainDelay ?? 0, 0) === Infinity) {
    throw badOption("drainDelay", Infinity, "milliseconds");
  }
  checkChoice("logFormat", section.logFormat ?? "text", ["text", "json"]);
  checkChoice("accessLog", section.accessLog ?? false, [true, false]);
}

function readUnits({ workers, ...rest }: Written): Section {
  return { ...withNumbers(rest), ...workers && { workers: withNumbers(workers) } };
}

function checkAdmin(admin: NonNullable<Section["admin"]>): void {
  const address = isRecord(admin) ? admin : { port: admin };
  checkKeys("admin", address, ["hostname", "port"]);
  const { hostname = "127.0.0.1", port } = address as { hostname?: string; port: number };
  const isPort = Number.isInteger(port) && port >= 0 && port <= 65535;
  if (isPort && typeof hostname === "string" && hostname) return;
  throw badOption("admin", admin, "a port from 0 to 65535, or { hostname, port }");
}

/** The file as one environment sees it. `source` is where the user named that. */
export function sectionOf(config: RunnerConfig, name: string | undefined, source: string): Section {
  const { environments = {}, ...base } = config;
  if (name === undefined) return readUnits(base);
  if (!Object.hasOwn(environments, name)) {
    const names = Object.keys(environments).join(", ");
    const wanted = names
      ? `one of ${names}`
      : "a key of the config file's environments; it has none";
    throw new TypeError(`Invalid ${source}: got ${show(name)}, wanted ${wanted}`);
  }
  const section = environments[name]!;
  if (section.app || section.routes) base.app = base.routes = undefined;
  if (section.port !== undefined) base.path = undefined;
  const merged = MERGED.map((key) => [key, { ...base[key], ...defined(section[key] ?? {}) }]);
  return readUnits({ ...base, ...defined(section), ...Object.fromEntries(merged) });
}

export function defined<T extends object>(values: T): T {
  return Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as T;
}
