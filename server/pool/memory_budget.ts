import { type MemoryLimit, memoryLimits } from "../runtime/memory.ts";
import type { WorkerPoolOptions } from "./options.ts";
import { MEMORY_SHARE } from "./policy/constants.ts";

const MB = 2 ** 20;
/** What a Worker is taken to cost before any has loaded the app, and the least after that. */
const COST = { unknown: 256 * MB, least: 20 * MB };

/** A pool's Workers, and the resident bytes of those that are subprocesses. */
export interface Footprint {
  loaded: number;
  starting: number;
  elsewhere: number;
}

/** Says how many more Workers there is memory for, from what the present ones cost. */
export class MemoryBudget {
  readonly #limits = memoryLimits();
  readonly #options: WorkerPoolOptions;
  readonly #footprint: () => Footprint;
  readonly #before = besideListener(Deno.memoryUsage());
  #explanation: (() => string) | undefined;
  #explained = false;

  constructor(options: WorkerPoolOptions, footprint: () => Footprint) {
    this.#options = options;
    this.#footprint = footprint;
    const total = options.maxTotalMemory * MB;
    if (total < Infinity) {
      this.#limits.push({
        source: "maxTotalMemory",
        total,
        used: (own) => own,
      });
    }
  }

  affordable(): number {
    const { loaded, starting, elsewhere } = this.#footprint();
    const usage = Deno.memoryUsage();
    const own = usage.rss + elsewhere;
    const taken = this.#options.backend === "process"
      ? elsewhere
      : besideListener(usage) - this.#before;
    const cost = loaded === 0 ? COST.unknown : Math.max(taken / loaded, COST.least);
    let tightest: MemoryLimit | undefined;
    let free = Infinity;
    for (const limit of this.#limits) {
      const left = limit.total * MEMORY_SHARE - limit.used(own);
      if (left < free) [tightest, free] = [limit, left];
    }
    // While a Worker is starting, the cost is a guess, and a refusal may not last.
    this.#explanation = starting > 0 || !tightest
      ? undefined
      : () =>
        `The pool stops growing at ${loaded} ${loaded === 1 ? "Worker" : "Workers"}, so requests ` +
        `may wait: each takes about ` +
        `${Math.round(cost / MB)} MB, and more would come too near to ${tightest!.source} of ` +
        `${Math.round(tightest!.total / MB)} MB`;
    return Math.floor(free / cost) - starting;
  }

  /** Logs, once, that the last answer of `affordable` is why the pool does not grow. */
  explain(): void {
    if (this.#explained || !this.#explanation) return;
    this.#explained = true;
    this.#options.logger.warn(this.#explanation());
  }
}

/** The resident bytes of this process, less the heap and the buffers of the listener's own thread. */
function besideListener({ rss, heapTotal, external }: Deno.MemoryUsage): number {
  return rss - heapTotal - external;
}
