import { Fifo } from "../../util/fifo.ts";

/** Where a {@linkcode rateLimit} counts. */
export interface RateLimitStore {
  /** Counts one request, atomically. Returns 0 to admit it, or the milliseconds to wait. */
  take(key: string, limit: number, window: number): number | Promise<number>;
}

// About 20 MB at the longest keys.
export const DEFAULT_MAX_KEYS = 100_000;

/** Fixed windows in this thread's memory. At `maxKeys` the oldest window is forgotten. */
export function memoryStore(maxKeys: number, now: () => number): RateLimitStore {
  const windows = new Map<string, { key: string; count: number; end: number }>();
  const byAge = new Fifo<{ key: string; end: number }>();

  function forgetOldest(): void {
    const oldest = byAge.shift()!;
    if (windows.get(oldest.key) === oldest) windows.delete(oldest.key);
  }

  return {
    take(key, limit, window) {
      const time = now();
      while (byAge.first && byAge.first.end <= time) forgetOldest();
      let current = windows.get(key);
      if (!current || current.end <= time) {
        if (byAge.size >= maxKeys) forgetOldest();
        windows.set(key, current = { key, count: 0, end: time + window });
        byAge.push(current);
      }
      return ++current.count <= limit ? 0 : current.end - time;
    },
  };
}
