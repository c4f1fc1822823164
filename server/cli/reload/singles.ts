import { checkOptions, type WorkersOptions } from "../../pool/options.ts";
import { GIVEN } from "../../../pipeline/target.ts";
import { poolsOf } from "../../workers.ts";
import { SinglePool } from "./single_pool.ts";

/** The rest of the drain is for the Worker to say what was cut, and to end. */
const FINISH_SHARE = 0.9;

/** What a generation has that must never run twice at once: its `"single"` pools, and its jobs. */
export class Singles {
  /** By the name that the config gave each module, which stays when a release's folder changes. */
  readonly #pools = new Map<SinglePool, string>();
  /** Each pool that waits, and the one that it takes over from. */
  readonly #replaces = new Map<SinglePool, SinglePool>();
  #previous: Singles | undefined;
  #jobs: SinglePool | undefined;

  constructor(previous: Singles | undefined) {
    this.#previous = previous;
  }

  /** For the admin page. The other pools are among what the generation serves. */
  get [GIVEN](): object[] {
    return this.#jobs ? [this.#jobs] : [];
  }

  add(name: string, url: string, options: WorkersOptions): SinglePool {
    const taken = [...this.#replaces.values()];
    const [old] =
      [...this.#previous ? this.#previous.#pools : []].find(([pool, oldName]) =>
        !taken.includes(pool) && (oldName === name || pool.options.settings.app === url)
      ) ?? [];
    const pool = new SinglePool(checkOptions(url, options), old ? "later" : "now");
    this.#pools.set(pool, name);
    if (old) this.#replaces.set(pool, old);
    return pool;
  }

  /** Of the `shared` options, only those apply that say what a Worker is. */
  addJobs(url: string, shared: WorkersOptions, drain: number): void {
    const { backend, maxMemory, permissions, denoArgs, bindings, config, logger } = shared;
    const own = { backend, maxMemory, permissions, denoArgs, bindings, config, logger };
    const options = checkOptions(url, { ...own, isolation: "single", timeout: Infinity });
    const settings = { ...options.settings, isJobs: true, finishTime: drain * FINISH_SHARE };
    this.#jobs = new SinglePool({ ...options, settings }, "later");
  }

  /** Resolves when each module has loaded, or if it must wait for that, has been checked. */
  get started(): Promise<unknown> {
    return Promise.all([...this.#pools.keys(), this.#jobs].map((pool) => pool?.started));
  }

  /** Ends the previous generation's, and starts these. It rejects if one of them cannot load. */
  async takeOver(drain: number): Promise<void> {
    const oldJobs = this.#previous && this.#previous.#jobs;
    const results = await Promise.allSettled([
      ...[...this.#replaces].map(([pool, old]) => pool.takeOver(old, drain)),
      this.#jobs ? this.#jobs.takeOver(oldJobs, drain) : oldJobs?.close(),
    ]);
    // Or each generation would keep the one before it in memory.
    this.#previous = undefined;
    this.#replaces.clear();
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  async endJobs(how: "close" | "destroy"): Promise<void> {
    await this.#jobs?.[how]();
  }
}

/** What to say at a reload of a pool that has one shared Worker, but is not `"single"`. */
export function overlapWarning(generation: object): string | undefined {
  const isAlone = poolsOf(generation)
    .some(({ options }) =>
      options.isolation === "shared" && options.max === 1 && !options.affinity
    );
  if (!isAlone) return undefined;
  return "The new copy of the app has loaded before the old one cleans up, so it has not read what " +
    'that one saves from now on. With --isolation single (isolation: "single") the old one ends first';
}
