/**
 * Freeing chunks by hand. Left to the collector, tens of megabytes of them pile up, and each new one
 * is written to pages that the allocator has just given back.
 */

/** A byte stream takes its chunks' buffers over, so they belong to its reader alone. */
export function ownsChunks(stream: ReadableStream<Uint8Array>): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

/** For a chunk that nothing in JavaScript will read again. */
export function free(chunk: Uint8Array): void {
  (chunk.buffer as ArrayBuffer).transfer(0);
}

/** Below this a chunk is not worth the trouble. */
export const LARGE_CHUNK = 16384;
