import { resolve, toFileUrl } from "@std/path";
import { checkFunction, checkMethods, checkObject } from "../../pipeline/util/checks.ts";
import {
  badOption,
  checkChoice,
  checkCount,
  checkKeys,
  checkTime,
} from "../../pipeline/util/options.ts";
import { queuedConsole } from "../../pipeline/util/queued_console.ts";
import type { Binding } from "../bindings.ts";
import { program } from "../runtime/program.ts";
import { PERMISSIONS } from "../runtime/granted.ts";
import type { WorkerSettings } from "../wire/boot.ts";
import { LISTENER } from "../wire/listener_address.ts";
import type { Logger } from "../wire/log.ts";
import { checkStateOptions, fixedSize, sharesWorkers } from "./state/state_options.ts";
import { StateSigns } from "./state/state_signs.ts";
import { staleVariables } from "./state/thread_traces.ts";

/** Options for {@linkcode workers}. Times are in milliseconds, and `Infinity` lifts a limit. */
export interface WorkersOptions {
  /**
   * What a request gets: a warm Worker to itself, one that has never served, or a place in a shared
   * one. With `"auto"`, routes that only wait share, and those that block or crash do not. With
   * `"single"` all share one Worker, and there is never a second copy of the app.
   * @default {"exclusive"}
   */
  isolation?: "exclusive" | "fresh" | "shared" | "auto" | "single";
  /**
   * With `"shared"`: requests with one key go to one Worker, and those with none to any. The function
   * runs on the listener's thread. With `"cookie"` the key is a cookie that the pool sets. The pool
   * then keeps `max` Workers, by default one for each core.
   */
  affinity?: "cookie" | ((request: Request) => string | number | null | undefined);
  /**
   * Names a request's route, or pins it to a lane of an `"auto"` pool. What it leaves out is learnt.
   * It runs on the listener's thread. Names are used as metric labels.
   */
  route?: (
    request: Request,
  ) => string | { name?: string; lane?: "shared" | "exclusive" } | undefined;
  /**
   * What a Worker is. A process also contains a crash in native code. A thread is faster.
   * @default {"thread"}
   */
  backend?: "thread" | "process";
  /**
   * The Workers kept when there is no work. The default is one for each core, from 2 to 8. With
   * `"auto"` it is 3, of which two are shared.
   */
  min?: number;
  /**
   * The most Workers, up to 4096. Past it requests wait, oldest first unless their route is overloaded.
   * @default {128}
   */
  max?: number;
  /**
   * Workers beyond `max` for routes that hold few, so that one route cannot take the whole pool. The
   * default is 16, or 0 if `max` is given or every Worker is shared.
   */
  reserve?: number;
  /**
   * The Workers kept warm beyond those that slow requests hold. The default is 2, or with `"auto"` 1
   * in each lane.
   */
  spare?: number;
  /**
   * How many requests a shared Worker has at once. The default is 1000, or 10000 with `"auto"` or `"single"`.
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
   * How long a handler has to give its response's head before the client gets a 504. What it gave to
   * `waitUntil` has the same time, counted from the response's end.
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
   * With this many threads that could not be stopped, no more start and `isReady` is false.
   * @default {8}
   */
  maxWrittenOff?: number;
  /**
   * The megabytes that the app may use in each Worker. In a thread, buffers are counted only when
   * it yields.
   * @default {Infinity}
   */
  maxMemory?: number;
  /**
   * The pool stops growing before this process and its subprocesses would use this many megabytes.
   * It always stops short of a container's limit and of the machine's memory, where it may read them.
   * @default {Infinity}
   */
  maxTotalMemory?: number;
  /**
   * Whether a route that blocks for long has a later request profiled, at most once in ten minutes.
   * The log then names its hottest functions.
   * @default {true}
   */
  sampling?: boolean;
  /**
   * Whether a timeout or a forced stop is logged with the stack of the code that was still running.
   * That opens Deno's inspector, which has no login, on loopback for a moment.
   * @default {false}
   */
  stacks?: boolean;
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

type AllOptions = Required<Omit<WorkersOptions, "affinity">> & Pick<WorkersOptions, "affinity">;

export type WorkerPoolOptions = AllOptions & {
  settings: WorkerSettings;
  /** The pools of an AffinityRow have this in common. */
  signs: StateSigns;
  /** In such a row: the Set-Cookie that leads a client back to this pool. */
  cookie?: string;
};

/** The shared queue has a seat for each Worker, made ahead. */
const MOST_WORKERS = 4096;

/** With the app's cleanup, this fits in the 10 s that a stop gives a pool. */
const FINISH_MS = 5000;

function defaults(given: WorkersOptions): AllOptions {
  const isAuto = given.isolation === "auto";
  return {
    isolation: "exclusive",
    affinity: undefined,
    route: () => undefined,
    backend: "thread",
    min: isAuto ? 3 : Math.min(Math.max(navigator.hardwareConcurrency, 2), 8),
    max: 128,
    reserve: given.max === undefined && given.isolation !== "shared" ? 16 : 0,
    spare: isAuto ? 1 : 2,
    concurrency: isAuto ? 10_000 : 1000,
    maxRequests: Infinity,
    maxQueue: 10_000,
    queueTimeout: 30_000,
    timeout: 60_000,
    idleTimeout: 30_000,
    startTimeout: 60_000,
    maxWrittenOff: 8,
    maxMemory: Infinity,
    maxTotalMemory: Infinity,
    sampling: true,
    stacks: false,
    permissions: "inherit",
    denoArgs: [],
    bindings: {},
    config: {},
    logger: queuedConsole,
    ...fixedSize(given),
  };
}

/** `given` over `base`. An option that is `undefined` is not given; one unknown to `base` throws. */
export function withDefaults<T extends object>(owner: string, base: T, given: Partial<T>): T {
  checkKeys(owner, checkObject(owner, given, "{}"), Object.keys(base));
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...base, ...Object.fromEntries(set) };
}

export function checkOptions(app: string | URL, given: WorkersOptions): WorkerPoolOptions {
  const options = withDefaults("workers", defaults(checkObject("workers", given, "{}")), given);
  const isolation = checkChoice("isolation", options.isolation, [
    "exclusive",
    "fresh",
    "shared",
    "auto",
    "single",
  ]);
  checkStateOptions(given);
  const backend = checkChoice("backend", options.backend, ["thread", "process"]);
  for (
    const name of ["min", "max", "concurrency", "maxRequests", "maxQueue", "maxWrittenOff"] as const
  ) {
    checkCount(name, options[name]);
  }
  checkCount("spare", options.spare, 0);
  checkFunction("route", options.route);
  for (const name of ["sampling", "stacks"] as const) {
    if (typeof options[name] !== "boolean") throw badOption(name, options[name], "true or false");
  }
  for (const name of ["maxMemory", "maxTotalMemory"] as const) {
    if (checkCount(name, options[name], 16) > 2 ** 20 && options[name] < Infinity) {
      throw badOption(name, options[name], "megabytes, not bytes");
    }
  }
  for (const name of ["queueTimeout", "timeout", "idleTimeout", "startTimeout"] as const) {
    checkTime(name, options[name]);
  }
  const { max, denoArgs } = options;
  const shared = isolation === "shared" || isolation === "single";
  if (max > MOST_WORKERS) throw badOption("max", max, `at most ${MOST_WORKERS}`);
  if (checkCount("reserve", options.reserve, 0) > MOST_WORKERS) {
    throw badOption("reserve", options.reserve, `at most ${MOST_WORKERS}`);
  }
  if (isolation === "auto" && max < 2) {
    throw badOption("max", max, 'at least 2 with isolation "auto": a Worker for each lane');
  }
  if ((given.min ?? 0) > max) throw badOption("min", given.min, `at most max, which is ${max}`);
  if (!Array.isArray(denoArgs) || denoArgs.some((flag) => !String(flag).startsWith("-"))) {
    throw badOption("denoArgs", denoArgs, 'an array of flags such as "--config=deno.json"');
  }
  needs(
    given,
    "concurrency",
    sharesWorkers(isolation),
    'isolation "shared" or "auto", or else "single"',
  );
  needs(
    given,
    "reserve",
    !shared || !given.reserve,
    `an isolation other than "${isolation}"`,
  );
  // Only a Web Worker takes permissions, and its heap cannot be bounded.
  needs(
    given,
    "maxMemory",
    backend === "process" || options.permissions === "inherit" || options.maxMemory === Infinity,
    'backend "process" when permissions are given',
  );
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
    capacity: shared ? options.concurrency : 1,
    shared,
    single: isolation === "single" || options.affinity !== undefined,
    hasCopies: max + options.reserve > 1 || isolation === "fresh",
    isJobs: false,
    finishTime: FINISH_MS,
    staleVariables: staleVariables(),
    followsPromises: isolation === "auto" || isolation === "single",
    maxRequests: isolation === "fresh" ? 1 : options.maxRequests,
    maxMemory: options.maxMemory,
    stacks: options.stacks,
    program: program(),
    listener: Reflect.get(given, LISTENER) ?? {},
    config: cloneConfig(options.config),
    bindings: bindings.map(([name]) => name),
    permissions: options.permissions === "inherit" ? undefined : options.permissions,
  };
  const signs = new StateSigns(options.logger, settings.hasCopies, options.affinity !== undefined);
  return { ...options, min: Math.min(options.min, max), settings, signs };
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
