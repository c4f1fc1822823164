/** At most one timeout at a time. `Infinity` is never. */
export class Timer {
  #id: ReturnType<typeof setTimeout> | undefined;

  get armed(): boolean {
    return this.#id !== undefined;
  }

  set(ms: number, run: () => unknown): void {
    this.clear();
    if (ms === Infinity) return;
    this.#id = setTimeout(() => {
      this.#id = undefined;
      run();
    }, Math.max(ms, 0));
  }

  clear(): void {
    if (this.#id !== undefined) clearTimeout(this.#id);
    this.#id = undefined;
  }
}
