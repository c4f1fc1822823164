const SHARE = 2 ** 20;

/**
 * Makes a loop over a socket give way. While a peer keeps up, Deno's reads and writes finish without
 * a turn of the event loop, so no timer fires and no other socket is served.
 */
export class Yielder {
  #bytes = 0;

  /** Counts bytes that have moved. After each mebibyte it is true, and the loop awaits `next`. */
  due(count: number): boolean {
    if ((this.#bytes += count) < SHARE) return false;
    this.#bytes = 0;
    return true;
  }

  next(): Promise<void> {
    return new Promise((resolve) => setImmediate(resolve));
  }
}
