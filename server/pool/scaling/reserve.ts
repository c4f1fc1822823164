import { RemovableQueue } from "../../../pipeline/util/removable_queue.ts";
import type { PooledRequest } from "../pooled_request.ts";
import type { LearnedRoute } from "../routes/learned_route.ts";

/** A route may hold one Worker for every so many that are left in the reserve, and one more. */
const LEFT_FOR_EACH = 4;

/**
 * Keeps one route from taking every Worker. Up to `limit` requests pass in the order that they came.
 * Past it, only those of routes that hold few pass, and the others wait here.
 *
 * A request holds its place from when it passes, while it is in the backend's queue too.
 */
export class Reserve {
  limit: number;
  held = 0;
  /** How many may pass beyond `limit`. Both shrink when memory is short. */
  size: number;
  /** Each request that waits is in both. */
  readonly #waiting = new RemovableQueue<PooledRequest>();
  readonly #byRoute = new Map<LearnedRoute, RemovableQueue<PooledRequest>>();

  constructor(limit: number, size: number) {
    this.limit = limit;
    this.size = size;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  take({ route }: PooledRequest): void {
    this.held++;
    route.held++;
  }

  release({ route }: PooledRequest): void {
    this.held--;
    route.held--;
  }

  wait(pooled: PooledRequest): void {
    this.#waiting.add(pooled);
    let queue = this.#byRoute.get(pooled.route);
    if (!queue) this.#byRoute.set(pooled.route, queue = new RemovableQueue());
    queue.add(pooled);
  }

  /** False if it was not waiting here. */
  withdraw(pooled: PooledRequest): boolean {
    if (!this.#waiting.delete(pooled)) return false;
    this.#forget(pooled);
    return true;
  }

  /** The next request that may pass, when `places` are open to any route. */
  next(places: number): PooledRequest | undefined {
    if (this.#waiting.size === 0) return undefined;
    if (this.held < Math.min(places, this.limit)) {
      const first = this.#waiting.shift()!;
      this.#forget(first);
      return first;
    }
    const left = Math.min(this.limit + this.size - this.held, this.size);
    for (const [route, queue] of this.#byRoute) {
      if (route.held * LEFT_FOR_EACH >= left) continue;
      const first = queue.shift()!;
      this.withdraw(first);
      return first;
    }
    return undefined;
  }

  #forget(pooled: PooledRequest): void {
    const queue = this.#byRoute.get(pooled.route)!;
    queue.delete(pooled);
    if (queue.size === 0) this.#byRoute.delete(pooled.route);
  }
}
