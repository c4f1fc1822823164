interface Link<T> {
  value: T;
  next?: Link<T>;
}

/** A queue whose steps cost the same at any size, which those of an Array or a Map do not. */
export class Fifo<T> {
  #head: Link<T> | undefined;
  #tail: Link<T> | undefined;
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get first(): T | undefined {
    return this.#head?.value;
  }

  push(value: T): void {
    const link = { value, next: undefined };
    if (this.#tail) this.#tail.next = link;
    else this.#head = link;
    this.#tail = link;
    this.#size++;
  }

  shift(): T | undefined {
    const link = this.#head;
    if (!link) return undefined;
    this.#head = link.next;
    // A link that has reached the old heap would keep all that come after it alive.
    link.next = undefined;
    if (--this.#size === 0) this.#tail = undefined;
    return link.value;
  }
}
