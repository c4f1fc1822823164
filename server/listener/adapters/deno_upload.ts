/**
 * Over HTTP/1.1 `Deno.serve` notices that a client has left an upload only inside a read of it, and
 * its stream makes no read after the last. So a client that leaves while its request waits or runs
 * would never be missed. This reads the resource behind the stream, and goes on after the end.
 */
import { resourceReader } from "../../../pipeline/deno/resource.ts";
import { Timer } from "../../../pipeline/util/timer.ts";

const CHUNK = 65536;
const PROBE_MS = { first: 20, last: 500 };

export class DenoUpload {
  readonly stream: ReadableStream<Uint8Array>;
  /** Called if the client leaves after the whole body has been read. */
  gone: (() => void) | undefined;
  readonly #source: ReadableStream<Uint8Array>;
  readonly #read: (buffer: Uint8Array) => Promise<number>;
  readonly #timer = new Timer();
  #lock: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #ended = false;
  #finished = false;

  /** Undefined on a Deno that is laid out otherwise, where the stream has to do. */
  static of(source: ReadableStream<Uint8Array>, length: number): DenoUpload | undefined {
    const read = resourceReader(source);
    return read && new DenoUpload(source, length, read);
  }

  private constructor(
    source: ReadableStream<Uint8Array>,
    left: number,
    read: (buffer: Uint8Array) => Promise<number>,
  ) {
    this.#source = source;
    this.#read = read;
    this.stream = new ReadableStream({
      pull: async (controller) => {
        // Deno closes the resource with the response unless its stream is locked.
        this.#lock ??= source.getReader();
        try {
          // A large read also enlarges the connection's buffer, so its next bodies come whole.
          const buffer = new Uint8Array(left > 0 ? CHUNK : 1);
          const count = await read(buffer);
          left = Math.max(left - count, 0);
          if (count > 0) return controller.enqueue(buffer.subarray(0, count));
          controller.close();
        } catch (error) {
          this.#close();
          throw error;
        }
        this.#ended = true;
        if (this.#finished) this.#close();
        else this.#probe(PROBE_MS.first);
      },
      cancel: () => this.#close(),
    }, { highWaterMark: 0 });
  }

  #probe(wait: number): void {
    this.#timer.set(wait, () =>
      this.#read(new Uint8Array(1)).then(
        () => this.#finished || this.#probe(Math.min(wait * 1.25, PROBE_MS.last)),
        () => this.#finished || this.gone?.(),
      ));
  }

  /** The response is over. */
  finish(): void {
    this.#finished = true;
    if (this.#ended) this.#close();
  }

  #close(): void {
    this.#timer.clear();
    (this.#lock ?? this.#source).cancel().catch(() => {});
  }
}
