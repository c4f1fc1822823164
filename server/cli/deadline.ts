/** Waits for users' code, but not for ever. `what` begins the error's message. */
export async function withDeadline<T>(
  ms: number,
  what: string,
  work: T | Promise<T>,
  signal?: AbortSignal,
): Promise<T> {
  const { promise, reject } = Promise.withResolvers<never>();
  const abort = () => reject(signal!.reason);
  const timer = ms < Infinity
    ? setTimeout(() => reject(new Error(`${what} took over ${ms} ms`)), ms)
    : undefined;
  if (signal?.aborted) abort();
  signal?.addEventListener("abort", abort);
  try {
    return await Promise.race([work, promise]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
  }
}

/** As a Worker's `startTimeout`: time enough to download imports or reach a database. */
export const START_MS = 60_000;
export const STOP_MS = 10_000;
