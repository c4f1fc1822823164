const HEADER_SIZE = 9;
const HEADERS = 1;
const END_STREAM = 1;

/**
 * Finds END_STREAM among the frames that come in (RFC 9113 §4.1), and reads nothing else.
 *
 * `node:http2` ends a stream in the same way whether the peer finished it, reset it with NO_ERROR or
 * went away, so by its events alone a body that was cut short would look whole.
 */
export class EndWatcher {
  readonly #onEnd: (id: number) => void;
  readonly #header = new DataView(new ArrayBuffer(HEADER_SIZE));
  #filled = 0;
  /** What is left of the payload, once the header is filled. */
  #left = 0;

  constructor(onEnd: (id: number) => void) {
    this.#onEnd = onEnd;
  }

  feed(bytes: Uint8Array): void {
    const header = this.#header;
    for (let at = 0; at < bytes.length;) {
      if (this.#filled < HEADER_SIZE) {
        header.setUint8(this.#filled++, bytes[at++]!);
        if (this.#filled < HEADER_SIZE) continue;
        this.#left = header.getUint32(0) >>> 8;
      }
      const skipped = Math.min(this.#left, bytes.length - at);
      at += skipped;
      if ((this.#left -= skipped) > 0) return;
      this.#filled = 0;
      // DATA is type 0.
      if (header.getUint8(3) <= HEADERS && header.getUint8(4) & END_STREAM) {
        this.#onEnd(header.getUint32(5) & 0x7fffffff);
      }
    }
  }
}
