/** Without `maxMemory` the limit is gigabytes, and takes seconds to reach. */
const CHECK_MS = { limited: 200, unlimited: 1000 };
/** V8 lets buffers that are garbage add up to about 90 MB before it collects them. */
const GARBAGE_MB = 128;

/**
 * Calls `exceeded` once this thread's heap has been full, or its buffers are over `megabytes`.
 *
 * At the heap's limit Deno drops the running code and raises the limit. If that code was a promise's
 * reaction, the thread goes on without any event, and the raised limit is the only sign.
 */
export function watchMemory(megabytes: number, exceeded: () => void): void {
  const { getHeapStatistics } = process.getBuiltinModule("node:v8");
  const first = getHeapStatistics();
  const bufferLimit = first.external_memory + (megabytes + GARBAGE_MB) * 2 ** 20;
  setInterval(() => {
    const { heap_size_limit, external_memory } = getHeapStatistics();
    if (heap_size_limit > first.heap_size_limit || external_memory > bufferLimit) exceeded();
  }, megabytes < Infinity ? CHECK_MS.limited : CHECK_MS.unlimited);
}
