import { NOTICE_MS, SAMPLE_MS } from "./constants.ts";
import { LinkedList } from "./linked_list.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";

/**
 * Requests that are passed without waking a Worker, for whichever finishes next. On busy cores a
 * Worker would otherwise stand idle for milliseconds, until the listener has heard and answered.
 *
 * Only a route that waits briefly and has the lane to itself gets this. They are taken back before
 * any other route's request is passed, so the Worker that is kept free stays free.
 */
export class Standby {
  readonly tickets = new LinkedList<Ticket>();
  /** The route of the last arrival, and since when no other has had one. */
  #route: RouteQueue | undefined;
  #aloneSince = 0;

  arrived({ route, arrived }: Ticket): void {
    if (route !== this.#route) this.#aloneSince = arrived;
    this.#route = route;
  }

  /** How many of a route's requests may stand by: those that its Workers will soon take. */
  room(route: RouteQueue, now: number): number {
    const { cost, overloaded, taken } = route;
    const isAlone = route === this.#route && now - this.#aloneSince >= SAMPLE_MS;
    if (!isAlone || !cost.waitsBriefly || overloaded) return 0;
    return Math.floor(taken * Math.min(NOTICE_MS / cost.time, 1));
  }
}
