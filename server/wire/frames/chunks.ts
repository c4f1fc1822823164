/**
 * Freeing chunks by hand. Left to the collector, tens of megabytes of them pile up, and each new one
 * is written to pages that the allocator has just given back.
 */

/** Below this a chunk is not worth the trouble. */
const LARGE_CHUNK = 16384;
/** Nor is a shorter body: to learn whose its chunks are takes two errors with their stacks. */
const LONG_BODY = 2 ** 18;

/** Reads a body, and frees its chunks where that is safe. */
export class FreeingReader {
  readonly #stream: ReadableStream<Uint8Array>;
  #reader: ReadableStreamDefaultReader<Uint8Array>;
  /** The bytes of the large chunks that it could have freed. */
  #passed = 0;
  #ownsChunks: boolean | undefined;

  constructor(stream: ReadableStream<Uint8Array>) {
    this.#stream = stream;
    this.#reader = stream.getReader();
  }

  /** Only one may be under way at a time. */
  read(): Promise<ReadableStreamReadResult<Uint8Array>> {
    if (this.#passed >= LONG_BODY) this.#ownsChunks ??= this.#isByteStream();
    return this.#reader.read();
  }

  /** Such a stream takes its chunks' buffers over, so they belong to its reader alone. */
  #isByteStream(): boolean {
    this.#reader.releaseLock();
    try {
      this.#stream.getReader({ mode: "byob" }).releaseLock();
      return true;
    } catch {
      return false;
    } finally {
      this.#reader = this.#stream.getReader();
    }
  }

  /** For a chunk that nothing in JavaScript will read again. */
  free(chunk: Uint8Array): void {
    if (chunk.length < LARGE_CHUNK) return;
    if (this.#ownsChunks) (chunk.buffer as ArrayBuffer).transfer(0);
    else this.#passed += chunk.length;
  }

  cancel(reason: unknown): Promise<void> {
    return this.#reader.cancel(reason);
  }
}
