import { isBytes } from "../../pipeline/util/realm.ts";

type Read = ReadableStreamReadResult<Uint8Array>;

// Twice the window that nginx and Node give a stream before they act on it. So whatever the size of
// a body, all that they can have been sent of it is kept.
const MAX_KEPT = 128 * 1024;
// What it costs to keep a chunk, beyond its bytes.
const CHUNK_COST = 128;

/**
 * A request body that is a stream, from its first read on. It can keep its start, so that a request
 * which the peer did not act on can go again. It outlives the Upload of each try.
 */
export class StreamedBody {
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  /** Every read so far, the last of which may be pending. Undefined once they are not all kept. */
  #kept: Promise<Read>[] | undefined;
  #cost = 0;
  /** The kept reads that the present try has yet to get. */
  #owed: Promise<Read>[] = [];

  constructor(stream: ReadableStream<Uint8Array>, keeps: boolean) {
    this.#reader = stream.getReader();
    if (keeps) this.#kept = [];
  }

  get rewindable(): boolean {
    return this.#kept !== undefined;
  }

  read(): Promise<Read> {
    if (this.#owed.length > 0) return this.#owed.shift()!;
    // Not sooner: the chunk that passes the bound is held by its upload anyway.
    if (this.#cost > MAX_KEPT) this.forget();
    if (!this.#kept) return this.#reader.read();
    const read = this.#reader.read().then((result) => this.#keep(result));
    this.#kept.push(read);
    return read;
  }

  /** Makes `read` start from the beginning. It must be `rewindable`. */
  rewind(): void {
    this.#owed = [...this.#kept!];
  }

  /** There will be no other try. */
  forget(): void {
    this.#kept = undefined;
  }

  cancel(reason: unknown): void {
    this.#reader.cancel(reason).catch(() => {});
  }

  #keep(result: Read): Read {
    const { value } = result;
    if (!isBytes(value) || (this.#cost += value.length + CHUNK_COST) > MAX_KEPT) return result;
    // A copy: the producer may use its buffer again, and `Deno.serve` gives views of 64 KiB.
    return { done: false, value: new Uint8Array(value) };
  }
}
