/** The signals and the promise of one request. Each is made when it is first asked for. */
export class Lifetime {
  /** Set once the request was aborted. */
  aborted: { reason: unknown } | undefined;
  /** Whether `drain` has been called. */
  isDraining = false;
  #ended = false;
  #controller: AbortController | undefined;
  #drain: AbortController | undefined;
  #completed: PromiseWithResolvers<void> | undefined;

  /** Whether the response has ended, well or not. */
  get over(): boolean {
    return this.#ended || this.aborted !== undefined;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.aborted) this.#controller.abort(this.aborted.reason);
    return this.#controller.signal;
  }

  get draining(): AbortSignal {
    this.#drain ??= new AbortController();
    if (this.isDraining) {
      this.#drain.abort(new DOMException("The server is draining", "AbortError"));
    }
    return this.#drain.signal;
  }

  get completed(): Promise<void> {
    if (!this.#completed) (this.#completed = Promise.withResolvers()).promise.catch(() => {});
    if (this.aborted) this.#completed.reject(this.aborted.reason);
    else if (this.#ended) this.#completed.resolve();
    return this.#completed.promise;
  }

  /** The response has ended well. No abort counts after this. */
  end(): void {
    if (this.over) return;
    this.#ended = true;
    this.#completed?.resolve();
  }

  abort(reason: unknown): void {
    if (this.over) return;
    this.aborted = { reason };
    this.#completed?.reject(reason);
    this.#controller?.abort(reason);
  }

  drain(): void {
    this.isDraining = true;
    if (this.#drain) this.draining;
  }
}
