/**
 * Deno reads its flags and its project before any code runs. To have others, the CLI starts again.
 * Where it can, it replaces itself, so that its id, its signals and its exit code stay the user's.
 */
import { join, toFileUrl } from "@std/path";
import { denoCommandLine } from "../../runtime/command_line.ts";
import { granted, hasAllPermissions } from "../../runtime/granted.ts";
import { query } from "../../runtime/permissions.ts";
import type { AppRights } from "../project/app_permissions.ts";
import { libc } from "./libc.ts";

const SIGHUP = 1, SIG_IGN = 1n;
const MARK = "--restarted=";

/** What the first process tells the second, as the first of its arguments. */
export interface Handover {
  /** Deno's flags. */
  flags: string[];
  /** Where Deno must look for the project, if the flags do not name it. */
  folder?: string;
  /** What the app's Workers may do, if flags narrow it. */
  permissions?: AppRights;
  /** The files that decided the flags. */
  projectFiles: string[];
  /** With `--watch`: how the user started the first process. */
  origin?: Origin;
  /** What the first process does meanwhile, unless it has been replaced. */
  parent?: "supervises" | "detaches";
}

export interface Origin {
  cwd: string;
  /** All that followed `deno`. */
  words: string[];
  /** The names of the variables that it was given, before any env file. */
  variables: string[];
}

/** How this process was started, if it could be started so again. */
export function ownOrigin(): Origin | undefined {
  if (Deno.build.os !== "linux" || !hasAllPermissions() || !libc()) return undefined;
  const words = denoCommandLine();
  const given = Deno.readTextFileSync("/proc/self/environ").split("\0");
  const variables = given.map((entry) => entry.split("=", 1)[0]!);
  return words && { cwd: Deno.cwd(), words: [...words, ...Deno.args], variables };
}

/**
 * Returns a function that replaces this process by the user's command, which reads its project
 * anew. Undefined if this process cannot do that.
 */
export function prepareStartOver({ cwd, words, variables }: Origin): (() => void) | undefined {
  if (!libc() || query("env") !== "granted" || !granted({ name: "read", path: cwd })) {
    return undefined;
  }
  return () => {
    // What came from an env file would beat that file's new value.
    for (const name of Object.keys(Deno.env.toObject())) {
      if (!variables.includes(name)) Deno.env.delete(name);
    }
    Deno.chdir(cwd);
    replaceProcess([Deno.execPath(), ...words]);
  };
}

/** This process's handover, if it is the second, and the arguments that the user gave. */
export function takeHandover(args: readonly string[]): [Handover | undefined, readonly string[]] {
  const [first, ...rest] = args;
  return first?.startsWith(MARK) ? [JSON.parse(first.slice(MARK.length)), rest] : [undefined, args];
}

/**
 * The URL of the CLI's module. Deno looks for a project from the folder of the module that it runs, so
 * given a folder this is a name there, of no file, for the import map to lead to the real one.
 */
export function mainModuleIn(folder: string | undefined): string {
  if (folder) return toFileUrl(join(folder, "$bulkhead$cli.ts")).href;
  return import.meta.url.replace(/process\/restart(?=\.[jt]s$)/, "main");
}

/** The arguments of `deno` that run the CLI as this process was run, but as the handover says. */
export function restartArguments(handover: Handover): string[] {
  const main = mainModuleIn(handover.folder);
  return ["run", ...handover.flags, main, MARK + JSON.stringify(handover), ...Deno.args];
}

/** Returns only if the process could not be replaced, with the exit code of the one that stood in. */
export function restart(handover: Handover): Promise<number> {
  // Deno stops ignoring SIGHUP a moment before it has added our listener. A held signal waits for
  // that, but only a process with FFI can release it.
  const { flags } = handover;
  const holdsHangUp = flags.includes("--allow-all") && !flags.some((flag) => /^--deny-/.test(flag));
  if (holdsHangUp) libc()?.sighold(SIGHUP);
  replaceProcess([Deno.execPath(), ...restartArguments(handover)]);
  releaseHangUp();
  return supervise(restartArguments({ ...handover, parent: "supervises" }));
}

/** For the second process, once it listens for SIGHUP. */
export function releaseHangUp(): void {
  libc()?.sigrelse(SIGHUP);
}

function replaceProcess(words: string[]): void {
  const calls = libc();
  if (!calls) return;
  const strings = words.map((word) => new TextEncoder().encode(`${word}\0`));
  const addresses = strings.map((bytes) => Deno.UnsafePointer.value(Deno.UnsafePointer.of(bytes)));
  // A handler does not outlast the call, but ignoring does. The new program then sets its own.
  const handler = calls.signal(SIGHUP, Deno.UnsafePointer.create(SIG_IGN));
  calls.execv(strings[0]!, BigUint64Array.from([...addresses, 0n]));
  calls.signal(SIGHUP, handler);
}

async function supervise(args: string[]): Promise<number> {
  let child: Deno.ChildProcess;
  let isStopping = false;
  const isWindows = Deno.build.os === "windows";
  const signals: Deno.Signal[] = isWindows
    ? ["SIGINT", "SIGBREAK"]
    : ["SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1"];
  for (const signal of signals) {
    Deno.addSignalListener(signal, () => {
      isStopping ||= signal === "SIGINT" || signal === "SIGTERM";
      try {
        // A Windows console signals both processes, and `kill` there ends one at once.
        if (!isWindows) child.kill(signal);
      } catch { /* It has just ended. */ }
    });
  }
  for (;;) {
    // Nothing is ever written to the child's stdin, so its end tells the child that this process has gone.
    child = new Deno.Command(Deno.execPath(), { args, stdin: "piped" }).spawn();
    const { code, signal } = await child.status;
    // These end only a process that has not yet run any code.
    if (isStopping || (signal !== "SIGHUP" && signal !== "SIGUSR1")) return code;
  }
}

/** In a supervised process: a parent that is killed must not leave a server behind. */
export async function onParentGone(gone: () => void): Promise<void> {
  await Deno.stdin.read(new Uint8Array(1)).catch(() => {});
  gone();
}
