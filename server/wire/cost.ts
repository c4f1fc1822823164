/** What a Worker and its pool's policy agree on about costs. Times are milliseconds. */

/** A route that keeps a Worker less than this is quick: ordering its requests would cost more than it gains. */
export const QUICK_MS = 0.5;
/** The work that a shared Worker is given ahead, and takes in one turn. A quick request waits behind it. */
export const AHEAD_MS = 10;
/** After this long a Worker says that its only request is waiting, and not computing. */
export const WAITS_MS = 20;

/** What it took to start a Worker. */
export interface StartCost {
  /** CPU time: all of it, and the app's part. */
  readonly cpu: number;
  readonly app: number;
}
