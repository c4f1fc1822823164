const SMALL = 4096;

/**
 * Gathers what is to be written, so that many small pieces cost one system call.
 *
 * A failed write is not reported: the peer may have answered before it closed, as with a 413, so the
 * reading side finds out what happened. What is added after a failure is dropped.
 */
export class WriteBuffer {
  readonly #socket: Pick<Deno.Conn, "write">;
  #buffer = new Uint8Array(SMALL);
  #start = 0;
  #end = 0;
  #writing = false;
  #scheduled = false;
  #broken = false;
  #waiting: (() => void)[] = [];

  constructor(socket: Pick<Deno.Conn, "write">) {
    this.#socket = socket;
  }

  /** How many bytes have not been written yet. */
  get size(): number {
    return this.#end - this.#start;
  }

  get broken(): boolean {
    return this.#broken;
  }

  /** Adds Latin-1 text. */
  text(text: string): void {
    const buffer = this.#reserve(text.length);
    let end = this.#end;
    for (let i = 0; i < text.length; i++) buffer[end++] = text.charCodeAt(i);
    this.#end = end;
  }

  /** Adds a copy of the bytes. */
  bytes(bytes: Uint8Array): void {
    this.#reserve(bytes.length).set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** Starts writing now. */
  readonly flush = (): void => {
    this.#scheduled = false;
    if (this.#writing) return;
    if (this.#broken || this.#start === this.#end) {
      this.#start = this.#end = 0;
      if (this.#waiting.length > 0) { for (const resolve of this.#waiting.splice(0)) resolve(); }
      return;
    }
    this.#writing = true;
    this.#socket.write(this.#buffer.subarray(this.#start, this.#end)).then(
      this.#wrote,
      this.#failed,
    );
  };

  /** Starts writing once the code that is running now has added what it has. */
  flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    Promise.resolve().then(this.flush);
  }

  /** Starts writing, and resolves when nothing is left. */
  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.#waiting.push(resolve);
      this.flush();
    });
  }

  /** Gives back the memory that a large body needed. */
  shrink(): void {
    if (this.#buffer.length > SMALL && this.#end === 0) this.#buffer = new Uint8Array(SMALL);
  }

  readonly #wrote = (count: number): void => {
    this.#writing = false;
    this.#start += count;
    this.flush();
  };

  readonly #failed = (): void => {
    this.#broken = true;
    this.#wrote(0);
  };

  #reserve(size: number): Uint8Array {
    if (this.#end + size <= this.#buffer.length) return this.#buffer;
    // A write under way keeps the old buffer, and its count still applies from the new start.
    const grown = new Uint8Array(Math.max(SMALL, 2 * (this.size + size)));
    grown.set(this.#buffer.subarray(this.#start, this.#end));
    this.#end -= this.#start;
    this.#start = 0;
    return this.#buffer = grown;
  }
}
