interface Node<T> {
  readonly key: string;
  readonly value: T;
  readonly size: number;
  older: Node<T> | undefined;
  newer: Node<T> | undefined;
}

/**
 * A map whose values' sizes add up to at most `maxSize`: the least recently used make room. @std's
 * LruCache counts entries, not bytes.
 */
export class Lru<T> {
  readonly #nodes = new Map<string, Node<T>>();
  readonly #maxSize: number;
  #size = 0;
  #oldest: Node<T> | undefined;
  #newest: Node<T> | undefined;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  get(key: string): T | undefined {
    const node = this.#nodes.get(key);
    if (node && node !== this.#newest) {
      this.#unlink(node);
      this.#append(node);
    }
    return node?.value;
  }

  set(key: string, value: T, size: number): void {
    this.delete(key);
    if (size > this.#maxSize) return;
    while (this.#size + size > this.#maxSize) this.delete(this.#oldest!.key);
    const node: Node<T> = { key, value, size, older: undefined, newer: undefined };
    this.#nodes.set(key, node);
    this.#size += size;
    this.#append(node);
  }

  delete(key: string): void {
    const node = this.#nodes.get(key);
    if (!node) return;
    this.#nodes.delete(key);
    this.#size -= node.size;
    this.#unlink(node);
  }

  #append(node: Node<T>): void {
    node.older = this.#newest;
    node.newer = undefined;
    if (this.#newest) this.#newest.newer = node;
    else this.#oldest = node;
    this.#newest = node;
  }

  #unlink({ older, newer }: Node<T>): void {
    if (older) older.newer = newer;
    else this.#oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
  }
}
