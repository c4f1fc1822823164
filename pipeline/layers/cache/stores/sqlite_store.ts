import { checkObject } from "../../../util/checks.ts";
import { badOption, checkCount, checkKeys } from "../../../util/options.ts";
import type { SqliteFile } from "./sqlite_file.ts";
import type { CacheStore } from "./store.ts";

/** Options for {@linkcode sqliteCacheStore}. */
export interface SqliteCacheStoreOptions {
  /**
   * The most bytes of responses in the file. Those that were used least recently make room.
   * @default {268435456}
   */
  maxSize?: number;
}

// SQLite's own busy timeout would block the thread, which may be the listener's.
const BUSY_DELAYS = [1, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512];

/**
 * A store for `cache` in a SQLite file, which Workers, processes and restarts can share. The file
 * is created and opened at first use, and closed when the store is disposed of.
 *
 * @example
 * ```ts
 * import { Agent, cache, pipeline, sqliteCacheStore } from "@bulkhead/http";
 *
 * using store = sqliteCacheStore("cache.db");
 * await using web = pipeline().use(cache({ store })).to(new Agent());
 * ```
 */
export function sqliteCacheStore(
  path: string | URL,
  options: SqliteCacheStoreOptions = {},
): CacheStore & Disposable {
  const isPath = path instanceof URL ? path.protocol === "file:" : typeof path === "string" && path;
  if (!isPath) throw badOption("path", path, "a file's path, or a file: URL");
  checkObject("sqliteCacheStore", options, "{ maxSize: 2 ** 30 }");
  checkKeys("sqliteCacheStore", options, ["maxSize"]);
  const maxSize = checkCount("maxSize", options.maxSize ?? 256 * 2 ** 20);
  let loaded: typeof SqliteFile | undefined;
  let file: SqliteFile | undefined;
  let isDisposed = false;

  async function use<T>(work: (file: SqliteFile) => T): Promise<T> {
    loaded ??= (await import("./sqlite_file.ts")).SqliteFile;
    for (let attempt = 0;; attempt++) {
      try {
        if (isDisposed) throw new Error("the store has been disposed of");
        return work(file ??= new loaded(path, maxSize));
      } catch (cause) {
        const delay = isBusy(cause) ? BUSY_DELAYS[attempt] : undefined;
        if (delay === undefined) throw failure(cause);
        await new Promise((resolve) => setTimeout(resolve, delay));
      }
    }
  }

  /** The next use opens the file again, so that a damaged one can be deleted without a restart. */
  function failure(cause: unknown): Error {
    close();
    return new Error(`Cannot use ${path}: ${(cause as Error).message}`, { cause });
  }

  function close(): void {
    file?.close();
    file = undefined;
  }

  return {
    get: (key) => use((file) => file.get(key)),
    set: (key, value, ttl) => use((file) => file.set(key, value, ttl)),
    delete: (key) => use((file) => file.delete(key)),
    [Symbol.dispose]() {
      isDisposed = true;
      close();
    },
  };
}

function isBusy(error: unknown): boolean {
  // By SQLITE_BUSY's message: in Deno an error of `exec` has no `errcode`.
  return error instanceof Error && error.message.includes("database is locked");
}
