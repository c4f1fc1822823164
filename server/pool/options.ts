import { resolve, toFileUrl } from "@std/path";
import { checkFunction, checkMethods, checkObject } from "../../pipeline/util/checks.ts";
import {
  badOption,
  checkChoice,
  checkCount,
  checkKeys,
  checkTime,
} from "../../pipeline/util/options.ts";
import type { Binding } from "../bindings.ts";
import { PERMISSIONS } from "../runtime/permissions.ts";
import type { WorkerSettings } from "../wire/boot.ts";
import type { Logger } from "../wire/log.ts";

/** Options for {@linkcode workers}. Times are in milliseconds, and `Infinity` lifts a limit. */
export interface WorkersOptions {
  /**
   * What a request gets: a warm Worker to itself, one that has never served, or a place in one.
   * @default {"exclusive"}
   */
  isolation?: "exclusive" | "fresh" | "shared";
  /**
   * What a Worker is. A process can be killed and given a memory limit; a thread is faster.
   * @default {"thread"}
   */
  backend?: "thread" | "process";
  /** The Workers kept when there is no work. The default is one for each core, from 2 to 8. */
  min?: number;
  /**
   * The most Workers, up to 4096. Past it requests wait, first in first out.
   * @default {128}
   */
  max?: number;
  /**
   * The Workers kept warm beyond those that slow requests hold.
   * @default {2}
   */
  spare?: number;
  /**
   * How many requests a `"shared"` Worker has at once.
   * @default {1000}
   */
  concurrency?: number;
  /**
   * A Worker is replaced once it has finished this many requests.
   * @default {Infinity}
   */
  maxRequests?: number;
  /**
   * How many requests may wait for a Worker. The next gets a 503.
   * @default {10000}
   */
  maxQueue?: number;
  /**
   * How long a request may wait for a Worker before it gets a 503.
   * @default {30000}
   */
  queueTimeout?: number;
  /**
   * How long a handler has to give its response's head before the client gets a 504. It has as long
   * again after the response for what it gave to `waitUntil`.
   * @default {60000}
   */
  timeout?: number;
  /**
   * How long a Worker above `min` goes without a request before it is retired.
   * @default {30000}
   */
  idleTimeout?: number;
  /**
   * How long the app may take to load. The default leaves time to download its imports.
   * @default {60000}
   */
  startTimeout?: number;
  /**
   * With this many threads stuck in code that never yields, no more start and `isReady` is false.
   * Each may be burning a core.
   * @default {8}
   */
  maxWrittenOff?: number;
  /**
   * The megabytes that the app may use in each Worker. Needs `backend: "process"`.
   * @default {Infinity}
   */
  maxMemory?: number;
  /** Narrower permissions for the app. For threads Deno needs `--unstable-worker-options`. */
  permissions?: Deno.PermissionOptions;
  /** Further flags for each `deno` subprocess, such as `--config=…`. Needs `backend: "process"`. */
  denoArgs?: readonly string[];
  /** Functions on this thread that Workers call through {@linkcode bindings}. */
  bindings?: Readonly<Record<string, Binding>>;
  /** What handlers read as `context.config`. Each Worker gets a structured clone. */
  config?: Readonly<Record<string, unknown>>;
  /**
   * Where faults are reported.
   * @default {console}
   */
  logger?: Logger;
}

export type WorkerPoolOptions = Required<WorkersOptions> & { settings: WorkerSettings };

/** The shared queue has a seat for each Worker, made ahead. */
const MOST_WORKERS = 4096;

function defaults(): Required<WorkersOptions> {
  return {
    isolation: "exclusive",
    backend: "thread",
    min: Math.min(Math.max(navigator.hardwareConcurrency, 2), 8),
    max: 128,
    spare: 2,
    concurrency: 1000,
    maxRequests: Infinity,
    maxQueue: 10_000,
    queueTimeout: 30_000,
    timeout: 60_000,
    idleTimeout: 30_000,
    startTimeout: 60_000,
    maxWrittenOff: 8,
    maxMemory: Infinity,
    permissions: "inherit",
    denoArgs: [],
    bindings: {},
    config: {},
    logger: console,
  };
}

/** `given` over `base`. An option that is `undefined` is not given; one unknown to `base` throws. */
export function withDefaults<T extends object>(owner: string, base: T, given: Partial<T>): T {
  checkKeys(owner, checkObject(owner, given, "{}"), Object.keys(base));
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...base, ...Object.fromEntries(set) };
}

export function checkOptions(app: string | URL, given: WorkersOptions): WorkerPoolOptions {
  const options = withDefaults("workers", defaults(), given);
  const isolation = checkChoice("isolation", options.isolation, ["exclusive", "fresh", "shared"]);
  const backend = checkChoice("backend", options.backend, ["thread", "process"]);
  for (
    const name of ["min", "max", "concurrency", "maxRequests", "maxQueue", "maxWrittenOff"] as const
  ) {
    checkCount(name, options[name]);
  }
  checkCount("spare", options.spare, 0);
  if (checkCount("maxMemory", options.maxMemory, 16) > 2 ** 20 && options.maxMemory < Infinity) {
    throw badOption("maxMemory", options.maxMemory, "megabytes, not bytes");
  }
  for (const name of ["queueTimeout", "timeout", "idleTimeout", "startTimeout"] as const) {
    checkTime(name, options[name]);
  }
  const { max, denoArgs } = options;
  if (max > MOST_WORKERS) throw badOption("max", max, `at most ${MOST_WORKERS}`);
  if ((given.min ?? 0) > max) throw badOption("min", given.min, `at most max, which is ${max}`);
  if (!Array.isArray(denoArgs) || denoArgs.some((flag) => !String(flag).startsWith("-"))) {
    throw badOption("denoArgs", denoArgs, 'an array of flags such as "--config=deno.json"');
  }
  needs(given, "concurrency", isolation === "shared", 'isolation "shared"');
  needs(given, "maxMemory", backend === "process", 'backend "process"');
  needs(given, "denoArgs", backend === "process", 'backend "process"');
  if (options.permissions !== "inherit" && options.permissions !== "none") {
    checkKeys(
      "permissions",
      checkObject("permissions", options.permissions, "{ net: true }"),
      PERMISSIONS,
    );
  }
  checkMethods("logger", options.logger, ["error", "warn"]);
  const bindings = Object.entries(checkObject("bindings", options.bindings, "{ count() {} }"));
  for (const [name, binding] of bindings) checkFunction(`bindings.${name}`, binding);

  const settings: WorkerSettings = {
    app: moduleUrl(app),
    capacity: isolation === "shared" ? options.concurrency : 1,
    shared: isolation === "shared",
    followsPromises: false,
    maxRequests: isolation === "fresh" ? 1 : options.maxRequests,
    maxMemory: options.maxMemory,
    config: cloneConfig(options.config),
    bindings: bindings.map(([name]) => name),
    permissions: options.permissions === "inherit" ? undefined : options.permissions,
  };
  return { ...options, min: Math.min(options.min, max), settings };
}

function needs(
  given: WorkersOptions,
  name: keyof WorkersOptions,
  met: boolean,
  what: string,
): void {
  if (met || given[name] === undefined) return;
  throw new TypeError(`Invalid option ${name}: it needs ${what}`);
}

function cloneConfig(config: WorkerSettings["config"]): WorkerSettings["config"] {
  checkObject("config", config, '{ greeting: "hello" }');
  try {
    return structuredClone(config);
  } catch (cause) {
    const why = (cause as Error).message;
    throw new TypeError(`Invalid option config: it cannot be copied to a Worker: ${why}`, {
      cause,
    });
  }
}

/** A string is a URL, or else a path from the current directory. */
export function moduleUrl(app: string | URL): string {
  if (app instanceof URL) return app.href;
  if (typeof app !== "string" || app === "") throw badOption("app", app, "a module's URL or path");
  // One letter before a colon is a Windows drive.
  return /^[a-z][a-z\d+.-]+:/i.test(app) ? app : toFileUrl(resolve(app)).href;
}
