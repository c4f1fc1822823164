interface Slot<T> {
  readonly key: string;
  readonly value: T;
  /** Another with the same hash. */
  readonly next: Slot<T> | undefined;
}

/**
 * A map whose keys are looked up where they stand in a longer text. A Map would need each as a new
 * string, and making and hashing those is most of the cost of finding a route.
 */
export class SegmentMap<T> {
  readonly #slots = new Map<number, Slot<T>>();

  /** The key must be new. */
  add(key: string, value: T): T {
    const hash = hashOf(key, 0, key.length);
    this.#slots.set(hash, { key, value, next: this.#slots.get(hash) });
    return value;
  }

  get(text: string, start = 0, end = text.length): T | undefined {
    if (this.#slots.size === 0) return undefined;
    let slot = this.#slots.get(hashOf(text, start, end));
    while (slot && !(slot.key.length === end - start && text.startsWith(slot.key, start))) {
      slot = slot.next;
    }
    return slot?.value;
  }
}

/** Within 30 bits, which V8 keeps unboxed. */
function hashOf(text: string, start: number, end: number): number {
  let hash = 0;
  for (let at = start; at < end; at++) {
    hash = (Math.imul(hash, 31) + text.charCodeAt(at)) & 0x3fffffff;
  }
  return hash;
}
