/** What an app's threads leave behind in this process when they end. */
import { granted } from "../../runtime/granted.ts";
import { workerThreads } from "../../runtime/threads.ts";
import { describe } from "../../wire/log.ts";
import type { Trace } from "../../wire/sign.ts";

/** Deno leaks this many descriptors for each ended thread that loaded a native addon. */
const LEAK = 2;
/** The warning comes when this share of the limit has leaked. */
const LEAKED_SHARE = 1 / 4;
/** The lowest that is usual, for when the limit cannot be read. */
const ASSUMED_LIMIT = 256;
const MOST_VARIABLES = 1000;
const MOST_THREADS = 1000;
/** A thread that yields has ended this long after the Worker that started it. */
const THREADS_END_MS = 2000;

let leaked = 0;
let warnAt: number | undefined;
const variables = new Set<string>();
let stale: readonly string[] = [];

/** At a reload: what apps have put in the environment so far is hidden from the pools to come. */
export function outdateVariables(): void {
  stale = [...variables];
}

export function staleVariables(): readonly string[] {
  return stale;
}

/** Those of one Worker. */
export class ThreadTraces {
  readonly #warn: (text: string) => void;
  #addon: string | undefined;
  readonly #threads: string[] = [];

  constructor(warn: (text: string) => void) {
    this.#warn = warn;
  }

  add([kind, value]: Trace): void {
    if (kind === "addon") this.#addon = value;
    else if (kind === "thread") {
      if (this.#threads.push(value) > MOST_THREADS) this.#threads.shift();
    } else if (variables.size < MOST_VARIABLES) variables.add(value);
  }

  /** The Worker has ended. */
  ended(): void {
    if (this.#threads.length > 0) this.#checkThreads();
    this.#countLeak();
  }

  async #checkThreads(): Promise<void> {
    // The pool may close meanwhile, and `deno test` would report a timer as a leak.
    await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, THREADS_END_MS).value;
    if (!workerThreads().some((name) => this.#threads.includes(name))) return;
    this.#warn(
      "A thread that the app started has outlived its Worker. Deno cannot stop one that does not " +
        'yield, so it may hold a core for good. With --backend process (backend: "process") it ' +
        "ends with its Worker",
    );
  }

  #countLeak(): void {
    if (this.#addon === undefined) return;
    warnAt ??= descriptorLimit() * LEAKED_SHARE;
    if ((leaked += LEAK) < warnAt) return;
    warnAt = Infinity;
    this.#warn(
      `Deno has leaked ${leaked} file descriptors: ${LEAK} for each ended thread that had loaded ` +
        `a native addon, such as ${describe(this.#addon)}. When they run out (ulimit -n), no ` +
        'Worker can start. Use --backend process (backend: "process"), or an isolation that ' +
        "replaces fewer Workers",
    );
  }
}

function descriptorLimit(): number {
  const path = "/proc/self/limits";
  try {
    const text = granted({ name: "read", path }) ? Deno.readTextFileSync(path) : "";
    return Number(/^Max open files +(\d+)/m.exec(text)?.[1] ?? ASSUMED_LIMIT);
  } catch {
    return ASSUMED_LIMIT;
  }
}
