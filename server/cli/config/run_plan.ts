/** Flags over the environment over the config file. */
import { dirname, fromFileUrl, resolve } from "@std/path";
import { badOption } from "../../../pipeline/util/options.ts";
import { checkServeOptions, type ServeOptions } from "../../listener/options.ts";
import { checkOptions, moduleUrl, type WorkersOptions } from "../../pool/options.ts";
import { variable } from "../../runtime/environment.ts";
import { demoApp } from "../demo.ts";
import { fileProblem, shorten } from "../failure.ts";
import {
  checkModule,
  defined,
  findConfig,
  pinned,
  readConfig,
  type Section,
  sectionOf,
} from "./config_file.ts";
import { type Flags, parseValue } from "./flags.ts";

/** All that a start or a reload goes by. */
export interface RunPlan
  extends Required<Pick<Section, "routes" | "layers" | "plugins" | "config">> {
  readonly configFile: string | undefined;
  /** Where the paths in `routes` start from. */
  readonly folder: string;
  readonly isDemo: boolean;
  /** Whether `routes` is one pool and nothing else. */
  readonly isOnePool: boolean;
  readonly workers: WorkersOptions;
  readonly drain: number;
  readonly drainDelay: number;
  readonly accessLog: boolean;
  /** These three hold until the process ends. */
  readonly serve: ServeOptions;
  readonly admin: { hostname: string; port: number } | undefined;
  readonly logFormat: "text" | "json";
}

export async function makePlan(flags: Flags, signal: AbortSignal): Promise<RunPlan> {
  const found = findConfig(flags.config);
  const configFile = found && pinned(found);
  const file = configFile ? await readConfig(configFile, signal) : {};
  const section = flags.env === undefined
    ? sectionOf(file, file.environments && variable("BULKHEAD_ENV"), "BULKHEAD_ENV")
    : sectionOf(file, flags.env, "--env");
  const folder = configFile ? dirname(configFile) : Deno.cwd();
  const {
    app,
    routes,
    layers = [],
    plugins = [],
    config = {},
    bindings,
    workers,
    admin,
    drain = 30_000,
    drainDelay = 0,
    logFormat = "text",
    accessLog = flags.log !== undefined,
    ...listening
  } = section;

  const isDemo = !flags.app && !configFile;
  const module = flags.app ? locate(flags.app, Deno.cwd()) : isDemo ? demoApp() : app;
  if (!module && !routes) {
    throw new TypeError(`${shorten(configFile!)} has no app or routes: add one, or name a module`);
  }
  const address = flags.admin ?? (typeof admin === "number" ? { port: admin } : admin);
  return {
    configFile,
    folder,
    isDemo,
    isOnePool: module !== undefined,
    routes: module ? (workers) => workers(module) : routes!,
    layers,
    plugins,
    config,
    workers: workersOptions(flags, { ...workers, bindings, config }),
    drain: flags.drain ?? drain,
    drainDelay,
    accessLog: flags.verbose || accessLog,
    serve: serveOptions(flags, isDemo ? { hostname: "127.0.0.1" } : listening, folder),
    admin: address && { hostname: address.hostname ?? "127.0.0.1", port: address.port },
    logFormat: flags["log-format"] ?? logFormat,
  };
}

/** A module's URL. One that is a file must exist. */
export function locate(app: string | URL, folder: string): string {
  const isPath = typeof app === "string" && app !== "" && !/^[a-z][a-z\d+.-]+:/i.test(app);
  const url = moduleUrl(isPath ? resolve(folder, app) : app);
  if (!url.startsWith("file:")) return url;
  const path = pinned(fromFileUrl(url));
  checkModule(path, "give the path of a module whose default export answers requests");
  return moduleUrl(path) + new URL(url).search;
}

function workersOptions(flags: Flags, file: WorkersOptions): WorkersOptions {
  const { workers: max, isolation, concurrency, reserve, backend, timeout, permissions } = flags;
  const { "max-memory": maxMemory, "max-total-memory": maxTotalMemory } = flags;
  if (concurrency !== undefined && !sharesWorkers(isolation ?? file.isolation)) {
    throw new TypeError("--concurrency needs --isolation shared or --isolation auto");
  }
  const given = {
    max,
    isolation,
    concurrency,
    reserve,
    backend,
    timeout,
    maxMemory,
    maxTotalMemory,
    permissions,
  };
  const options = overlay(file, given);
  checkOptions("about:blank", options);
  return options;
}

function sharesWorkers(isolation: WorkersOptions["isolation"]): boolean {
  return isolation === "shared" || isolation === "auto";
}

/** `own` over `base`, without those of the base's options that `own` makes meaningless. */
export function overlay(base: WorkersOptions, own: WorkersOptions): WorkersOptions {
  const kept = { ...base };
  if (own.isolation && !sharesWorkers(own.isolation)) delete kept.concurrency;
  if (own.backend === "thread") delete kept.denoArgs;
  if (own.max! < kept.min!) kept.min = own.max;
  return { ...kept, ...defined(own) };
}

function serveOptions(flags: Flags, file: ServeOptions, folder: string): ServeOptions {
  if (flags.socket && (flags.port !== undefined || flags.host)) {
    throw new TypeError("--socket cannot go with --port or --host: give one or the other");
  }
  const text = flags.socket || flags.port !== undefined ? undefined : variable("PORT");
  const port = text ? parseValue("port", text, "PORT") : flags.port;
  const path = typeof file.path === "string" && file.path ? resolve(folder, file.path) : file.path;
  const options = defined({
    ...file,
    hostname: (flags.host ?? file.hostname)?.replace?.(/^\[(.*)\]$/, "$1") ?? file.hostname,
    port: port ?? file.port,
    path: flags.socket ? resolve(flags.socket) : port === undefined ? path : undefined,
    cert: flags.cert ? pem("--cert", flags.cert, ".") : pem("cert", file.cert, folder),
    key: flags.key ? pem("--key", flags.key, ".") : pem("key", file.key, folder),
    maxBody: flags["max-body"] ?? file.maxBody,
  });
  if (!options.cert !== !options.key) {
    throw new TypeError(
      `TLS needs both a certificate and its key: add --${options.cert ? "key" : "cert"}`,
    );
  }
  checkServeOptions(options);
  return options;
}

function pem(name: string, source: string | undefined, folder: string): string | undefined {
  if (source === undefined) return undefined;
  if (typeof source !== "string") throw badOption(name, typeof source, "PEM, or a file's path");
  const wanted = name.endsWith("key") ? "PRIVATE KEY" : "CERTIFICATE";
  let text = source;
  try {
    // What has several lines is not a path, and being perhaps a key must not be quoted.
    if (!/\n|-----/.test(source)) text = Deno.readTextFileSync(resolve(folder, source));
  } catch (error) {
    throw new Error(`Cannot read ${source} (${name}): ${fileProblem(error)}`);
  }
  if (text.includes(`${wanted}-----`)) return text.replace(/^\uFEFF/, "");
  const what = text === source ? "it" : source;
  throw new TypeError(
    `Invalid ${name}: ${what} holds no ${wanted} block; give a PEM file in UTF-8`,
  );
}
