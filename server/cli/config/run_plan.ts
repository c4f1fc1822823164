/** Flags over the environment over the config file. */
import { dirname, fromFileUrl, resolve } from "@std/path";
import type { Target } from "../../../pipeline/types.ts";
import type { ServeOptions } from "../../options.ts";
import { checkOptions, moduleUrl, type WorkersOptions } from "../../pool/options.ts";
import { sharesWorkers } from "../../pool/state/state_options.ts";
import { variable } from "../../runtime/environment.ts";
import { program } from "../../runtime/program.ts";
import type { Workers } from "../../workers.ts";
import { demoApp } from "../demo.ts";
import { shorten } from "../failure.ts";
import { checkTypes } from "../type_check.ts";
import { serveOptions } from "./address.ts";
import {
  checkModule,
  defined,
  findConfig,
  pinned,
  readConfig,
  type Section,
  sectionOf,
} from "./config_file.ts";
import { withNumbers } from "./config_units.ts";
import type { Flags } from "./flags.ts";

/** All that a start or a reload goes by. */
export interface RunPlan extends Required<Pick<Section, "layers" | "plugins" | "config">> {
  readonly routes: (
    workers: (app: string | URL, options?: WorkersOptions) => Workers,
  ) => Target | Promise<Target>;
  readonly configFile: string | undefined;
  /** Where the paths in `routes` start from. */
  readonly folder: string;
  readonly isDemo: boolean;
  /** Whether `routes` is one pool and nothing else. */
  readonly isOnePool: boolean;
  readonly workers: WorkersOptions;
  readonly jobs: string | URL | undefined;
  readonly drain: number;
  readonly drainDelay: number;
  readonly accessLog: boolean;
  /** These three hold until the process ends. */
  readonly serve: ServeOptions;
  readonly admin: { hostname: string; port: number } | undefined;
  readonly logFormat: "text" | "json";
}

/** `hadConfig` says that an earlier reading found a config file. */
export async function makePlan(
  flags: Flags,
  signal: AbortSignal,
  hadConfig = false,
): Promise<RunPlan> {
  const found = findConfig(flags.config);
  // Without it the app would be served without its layers.
  if (hadConfig && !found) throw new Error("The config file has gone");
  const configFile = found && pinned(found);
  const file = configFile ? await readConfig(configFile, signal) : {};
  const section = flags.env === undefined
    ? sectionOf(file, file.environments && variable("BULKHEAD_ENV"), "BULKHEAD_ENV")
    : sectionOf(file, flags.env, "--env");
  const folder = configFile ? dirname(configFile) : program().folder;
  const {
    app,
    routes,
    jobs,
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
  const module = flags.app ? locate(flags.app, program().folder) : isDemo ? demoApp() : app;
  if (!module && !routes) {
    throw new TypeError(`${shorten(configFile!)} has no app or routes: add one, or name a module`);
  }
  if (flags.check && !isDemo) {
    const modules = [configFile, module, jobs].flatMap((one) => one ? locate(one, folder) : []);
    await checkTypes(modules, flags.checksAll ? "all" : "local", signal);
  }
  const address = flags.admin ?? (typeof admin === "number" ? { port: admin } : admin);
  return {
    configFile,
    folder,
    isDemo,
    isOnePool: module !== undefined,
    routes: module
      ? (workers) => workers(module)
      : (workers) => routes!((app, options = {}) => workers(app, withNumbers(options))),
    layers,
    plugins,
    jobs,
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
export function locate(
  app: string | URL,
  folder: string,
  mend = "give the path of a module whose default export answers requests",
): string {
  const isPath = typeof app === "string" && app !== "" && !/^[a-z][a-z\d+.-]+:/i.test(app);
  const url = moduleUrl(isPath ? resolve(folder, app) : app);
  if (!url.startsWith("file:")) return url;
  const path = pinned(fromFileUrl(url));
  checkModule(path, mend);
  return moduleUrl(path) + new URL(url).search;
}

function workersOptions(flags: Flags, file: WorkersOptions): WorkersOptions {
  const { workers: max, isolation, concurrency, reserve, backend, timeout, permissions } = flags;
  const { "max-memory": maxMemory, "max-total-memory": maxTotalMemory } = flags;
  if (concurrency !== undefined && !sharesWorkers(isolation ?? file.isolation)) {
    throw new TypeError(
      "--concurrency needs --isolation shared or --isolation auto, or else single",
    );
  }
  if (flags.affinity && (isolation ?? file.isolation) !== "shared") {
    throw new TypeError("--affinity needs --isolation shared");
  }
  const given = {
    max,
    isolation,
    affinity: flags.affinity,
    concurrency,
    reserve,
    backend,
    timeout,
    queueTimeout: flags["queue-timeout"],
    maxMemory,
    maxTotalMemory,
    permissions,
    stacks: flags.stacks,
    sampling: flags["no-sampling"] && false,
  };
  const options = overlay(file, given);
  checkOptions("about:blank", options);
  return options;
}

/** `own` over `base`, without those of the base's options that `own` makes meaningless. */
export function overlay(base: WorkersOptions, own: WorkersOptions): WorkersOptions {
  const kept = { ...base };
  if (own.isolation && !sharesWorkers(own.isolation)) delete kept.concurrency;
  if (own.isolation && own.isolation !== "shared") delete kept.affinity;
  if (own.isolation === "single") kept.min = kept.max = kept.reserve = undefined;
  if (own.isolation === "single" || own.affinity) delete kept.spare;
  if (own.backend === "thread") delete kept.denoArgs;
  if (own.max! < kept.min!) kept.min = own.max;
  return { ...kept, ...defined(own) };
}
