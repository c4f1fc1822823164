import type { RouteQueue } from "./route_queue.ts";
import type { Seat } from "./staffing.ts";

/**
 * A request, as the policy knows it. It is in one list until it is claimed: its route's queue, or
 * one of those that have been passed to the Workers.
 */
export class Ticket<Request = unknown> {
  list: TicketList | undefined;
  older: Ticket | undefined;
  newer: Ticket | undefined;
  /** The Worker that has claimed it. */
  seat: Seat | undefined;
  /** When it arrived, then when it was passed, then when it was claimed. */
  since: number;
  /** Set once it has run long, as a quick route's request should not. */
  late = false;
  /** Set once it is known to hold its Worker for long, and so no longer counts against the cores. */
  holds: "waiting" | "overdue" | undefined;
  /** What its Worker has reported. Without a report it was quick. */
  cost: { cpu: number; time: number } | undefined;

  constructor(readonly request: Request, readonly route: RouteQueue, readonly arrived: number) {
    this.since = arrived;
  }
}

/** Tickets from the oldest to the newest. Either end can be taken, and any ticket can leave. */
export class TicketList {
  size = 0;
  oldest: Ticket | undefined;
  newest: Ticket | undefined;

  /** Takes the ticket from the list that it is in, and puts it before `newer`, or else last. */
  add(ticket: Ticket, newer?: Ticket): void {
    ticket.list?.delete(ticket);
    const older = newer ? newer.older : this.newest;
    this.#link(older, ticket);
    this.#link(ticket, newer);
    ticket.list = this;
    this.size++;
  }

  delete(ticket: Ticket): void {
    this.#link(ticket.older, ticket.newer);
    ticket.list = ticket.older = ticket.newer = undefined;
    this.size--;
  }

  #link(older: Ticket | undefined, newer: Ticket | undefined): void {
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
  }

  /** A copy, newest first. */
  values(): Ticket[] {
    const all = [];
    for (let ticket = this.newest; ticket; ticket = ticket.older) all.push(ticket);
    return all;
  }
}
