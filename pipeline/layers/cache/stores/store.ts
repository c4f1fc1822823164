import { report } from "../../../standalone.ts";
import { Timer } from "../../../util/timer.ts";
import type { Item, ItemTable } from "../entry.ts";
import { decodeItem, encodeItem, nameOf } from "./format.ts";

/**
 * Where a {@linkcode cache} keeps responses, outside its thread's memory. Keys are 64 hex digits. A
 * store bounds its own size, and may forget any value at any time. If it throws, that is a miss.
 */
export interface CacheStore {
  /** The value under a key, if there is one. */
  get(key: string): Uint8Array | null | undefined | Promise<Uint8Array | null | undefined>;
  /** Stores a value, which is of no use after `ttl` milliseconds. It may return a promise. */
  set(key: string, value: Uint8Array, ttl: number): unknown;
  /** Removes a value, if there is one. It may return a promise. */
  delete(key: string): unknown;
}

// The last resort against a store that hangs. Ours give up sooner by themselves.
const TIMEOUT = 2000;
// After that it is left alone for this long, so that only a few requests pay for the wait.
const PAUSE = 10_000;
// A store that fails now and then must not fill the log.
const REPORT_INTERVAL = 60_000;

/** Items in a user's store. Whatever goes wrong there is logged, and is a miss. */
export class StoreTable implements ItemTable {
  readonly #store: CacheStore;
  #pausedUntil = 0;
  #quietUntil = 0;

  constructor(store: CacheStore) {
    this.#store = store;
  }

  get(key: string): Promise<Item | undefined> | undefined {
    if (performance.now() < this.#pausedUntil) return undefined;
    return this.#attempt(key, async (name) => {
      const bytes = await this.#store.get(name);
      return bytes ? await decodeItem(name, bytes) : undefined;
    });
  }

  async set(key: string, item: Item, ttl: number): Promise<void> {
    if (performance.now() < this.#pausedUntil) return;
    await this.#attempt(key, async (name) => {
      await this.#store.set(name, await encodeItem(name, item), ttl);
    });
  }

  /** It is tried even in a pause: if it is skipped, an outdated entry comes back with the store. */
  async delete(key: string): Promise<void> {
    const attempt = this.#attempt(key, async (name) => await this.#store.delete(name));
    if (performance.now() >= this.#pausedUntil) await attempt;
  }

  async #attempt<T>(key: string, work: (name: string) => Promise<T>): Promise<T | undefined> {
    const timer = new Timer();
    const late = new Promise<never>((_, reject) =>
      timer.set(TIMEOUT, () => {
        this.#pausedUntil = performance.now() + PAUSE;
        reject(new Error(`It gave no answer within ${TIMEOUT} ms`));
      })
    );
    try {
      return await Promise.race([nameOf(key).then(work), late]);
    } catch (error) {
      this.#report(error);
      return undefined;
    } finally {
      timer.clear();
    }
  }

  #report(error: unknown): void {
    if (performance.now() < this.#quietUntil) return;
    this.#quietUntil = performance.now() + REPORT_INTERVAL;
    report("cache cannot use its store, and goes on without it", error);
  }
}
