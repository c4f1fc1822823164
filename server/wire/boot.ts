import type { StartCost } from "./cost.ts";
import type { ListenerAddress } from "./listener_address.ts";

/** What a Worker is told when it starts. It can be cloned. */
export interface WorkerSettings {
  /** The URL of the app's module. */
  app: string;
  /** How many requests it may have at once. */
  capacity: number;
  /** Whether it gives up on an expired request by itself, so that its others can go on. */
  shared: boolean;
  /** Whether it has state that no other has: an uncaught error then costs it nothing. */
  single: boolean;
  /** Whether its pool may have other Workers at the same time. */
  hasCopies: boolean;
  /** Whether `app` is the module of `jobs`, which answers no requests. */
  isJobs: boolean;
  /** The milliseconds that a timer's job has to finish when the Worker retires. */
  finishTime: number;
  /** The environment variables that the code before a reload set. */
  staleVariables: readonly string[];
  /** Whether it follows promises, to learn what a route computes after an await. */
  followsPromises: boolean;
  maxRequests: number;
  /** In megabytes. */
  maxMemory: number;
  config: Readonly<Record<string, unknown>>;
  bindings: string[];
  permissions: Deno.PermissionOptions | undefined;
  program: Program;
  /** The pool fills it in when its server listens. */
  listener: ListenerAddress;
  /** Whether its stack may be read. */
  stacks?: boolean;
  /** In a subprocess: the descriptor on which it writes to the listener, past the relay. */
  outlet?: number;
}

/** How the program was started, as an app is told of it. */
export interface Program {
  /** What the app reads as `Deno.args`. */
  args: string[];
  /** The current folder, before any app could change it. */
  folder: string;
  /** Whether SIGHUP is the server's, as it is the CLI's. */
  reloadsOnHangUp: boolean;
}

/** What a Worker learns of the app by loading it. */
export interface AppInfo {
  /** The Worker adds this as it reports the rest. */
  cost?: StartCost;
  /** Where an app that listens by itself asked to. */
  listen?: { port?: number; hostname?: string; path?: string; cert?: string; key?: string };
}

/** All that a thread gets other than through shared memory. */
export interface ThreadBoot {
  settings: WorkerSettings;
  queue: SharedArrayBuffer;
  inbox: SharedArrayBuffer;
  outbox: SharedArrayBuffer;
  seat: number;
  /** The Web Lock to hold for life: see web_thread.ts and node_thread.ts for what each needs it. */
  lock: string;
}

/** Which of Deno's tools watch a subprocess. */
export interface Tooling {
  /** Whether Deno writes a profile or coverage as it ends, so that it must not be killed. */
  writesAtExit: boolean;
  /** Where the listener's inspector is, if it has one. */
  inspector: { hostname: string; port: number } | undefined;
}

/** What a subprocess gets in its Boot frame. */
export interface ProcessBoot {
  tooling: Tooling;
  settings: WorkerSettings;
  cwd: string | undefined;
  maxMemory: number;
}

/** Why a Worker with that `maxMemory` has ended. */
export function outOfMemory(megabytes: number): string {
  return megabytes < Infinity
    ? `it used more than ${megabytes} MB (maxMemory)`
    : "it ran out of memory: its heap is at V8's limit";
}

/** Web Locks, which Deno has but does not declare. */
export function locks(): {
  request(name: string, options: { signal?: AbortSignal }, held: () => unknown): Promise<unknown>;
} {
  return Reflect.get(navigator, "locks");
}

/** Where the entry of a Worker with narrow permissions leaves its `import()` of the app. */
export const LOADER = "bulkhead.loader";
