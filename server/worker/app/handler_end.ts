import type { ServerResponse } from "node:http";

/**
 * How long an app that has been told of its client's leaving is waited for. Many then drop the
 * response without a word, as a long poll does; others only log it, and go on working.
 */
export const LETTING_GO_MS = 3000;

/**
 * Finds when a `node:http` handler has ended, after its request was aborted with no response begun.
 * A `Deno.serve` handler ends when it returns a response. This one ends when:
 *
 * - it writes to the response, ends it or destroys it;
 * - or the promise that it returned settles;
 * - or, with no such promise pending, it makes the head, or has had `LETTING_GO_MS` to act on the news.
 */
export class HandlerEnd {
  #pending = 0;
  #end: (() => void) | undefined;

  follow(promise: Promise<unknown>): void {
    this.#pending++;
    const settled = () => void (--this.#pending === 0 && this.#end?.());
    promise.then(settled, (error) => {
      settled();
      // It is still a rejection that nobody has handled.
      throw error;
    });
  }

  /** Call it before the connection is closed. */
  await(response: ServerResponse, isSocketWatched: boolean): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const mayDrop = this.#pending === 0 && (isSocketWatched || hearsOfClosing(response));
    // The rest of the handler's turn is still the request's.
    const end = this.#end = () => void setImmediate(resolve);
    const timer = mayDrop ? setTimeout(end, LETTING_GO_MS) : undefined;
    for (const name of ["write", "end", "destroy", ...this.#pending > 0 ? [] : ["writeHead"]]) {
      const original = Reflect.get(response, name);
      Reflect.set(response, name, (...args: unknown[]) => (end(), original.apply(response, args)));
    }
    // For middleware that has kept the original `end`.
    response.once("prefinish", end);
    return promise.then(() => clearTimeout(timer));
  }
}

/** An upload that is cut never has the "end" event on which a handler may be waiting. */
function hearsOfClosing(response: ServerResponse): boolean {
  const request = response.req;
  return response.listenerCount("close") + request.listenerCount("close") +
          request.listenerCount("aborted") > 0 || !request.complete || request.readableLength > 0;
}
