import type { Job } from "../backend.ts";

/** A job whose route is known. Jobs of one route have the same object here. */
export interface RoutedJob extends Job {
  readonly route: object;
  /** When it came to the pool. */
  readonly arrived: number;
}

/** No request counts as quicker than this, which bounds how many are sent ahead. */
const LEAST_MS = 0.01;
/** Nor as slower than this, so that one wait for a core does not make its route look slow. */
const MOST_MS = 2;

/** For each route, a moving mean of the milliseconds that one request keeps a Worker. */
export class RouteCosts {
  readonly #means = new WeakMap<object, { ms: number }>();

  /** Infinity until a request of that route has been timed. */
  of({ route }: RoutedJob): number {
    return Math.max(this.#means.get(route)?.ms ?? Infinity, LEAST_MS);
  }

  record(route: object, ms: number): void {
    const mean = this.#means.get(route);
    const counted = Math.min(ms, MOST_MS);
    if (mean) mean.ms += (counted - mean.ms) / 16;
    else this.#means.set(route, { ms: counted });
  }
}
