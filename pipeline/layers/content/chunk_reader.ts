/** An encoded body, for finding its framing: it can be read by the byte, and given back. */
export class ChunkReader {
  readonly #source: AsyncGenerator<Uint8Array>;
  readonly #unread: Uint8Array[] = [];

  constructor(source: AsyncGenerator<Uint8Array>) {
    this.#source = source;
  }

  /** The next chunk that is not empty; undefined at the end. */
  async next(): Promise<Uint8Array | undefined> {
    while (this.#unread.length === 0) {
      const { done, value } = await this.#source.next();
      if (done) return undefined;
      this.unread(value);
    }
    return this.#unread.pop();
  }

  unread(bytes: Uint8Array): void {
    if (bytes.length > 0) this.#unread.push(bytes);
  }

  /** The next `count` bytes, or else all the rest. Ending this early leaves the source open. */
  async *chunks(count = Infinity): AsyncGenerator<Uint8Array> {
    for (let chunk; count > 0 && (chunk = await this.next()); count -= chunk.length) {
      this.unread(chunk.subarray(count));
      yield chunk.subarray(0, count);
    }
    if (count > 0 && count !== Infinity) throw cutShort();
  }

  /** The next `count` bytes, or fewer at the end. They stay unread. */
  async peek(count: number): Promise<Uint8Array> {
    const bytes = await this.#upTo(count);
    this.unread(bytes);
    return bytes;
  }

  async take(count: number): Promise<DataView> {
    const bytes = await this.#upTo(count);
    if (bytes.length < count) throw cutShort();
    return new DataView(bytes.buffer);
  }

  async skipPast(byte: number): Promise<void> {
    for await (const chunk of this.chunks()) {
      const at = chunk.indexOf(byte);
      if (at >= 0) return this.unread(chunk.subarray(at + 1));
    }
    throw cutShort();
  }

  /** Passes over the rest. It is read, since a body that is cut short may have lost a part. */
  async drain(): Promise<void> {
    while (await this.next());
  }

  /** It does not wait for the source, which may be waiting for the peer. */
  close(): void {
    this.#source.return(undefined).catch(() => {});
  }

  async #upTo(count: number): Promise<Uint8Array> {
    const bytes = new Uint8Array(count);
    let size = 0;
    for (let chunk; size < count && (chunk = await this.next());) {
      const part = chunk.subarray(0, count - size);
      bytes.set(part, size);
      size += part.length;
      this.unread(chunk.subarray(part.length));
    }
    return bytes.subarray(0, size);
  }
}

function cutShort(): Error {
  return new Error("unexpected end of file");
}
