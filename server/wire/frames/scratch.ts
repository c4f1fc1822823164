/** A buffer that is used again and again. What it hands out is good only until the next call. */
export class Scratch {
  readonly #most: number;
  #bytes = new Uint8Array(0);

  /** It grows as needed, to `most` bytes. More than that is handed out only once. */
  constructor(most: number) {
    this.#most = most;
  }

  /** At least `size` bytes. */
  room(size: number): Uint8Array {
    if (size <= this.#bytes.length) return this.#bytes;
    if (size > this.#most) return new Uint8Array(size);
    return this.#bytes = new Uint8Array(Math.min(2 * size, this.#most));
  }

  copy(bytes: Uint8Array): Uint8Array {
    const room = this.room(bytes.length);
    room.set(bytes);
    return room.subarray(0, bytes.length);
  }
}
