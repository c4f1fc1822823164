import { LaneChoice, type LaneName } from "../policy/lane_choice.ts";
import { RouteQueue } from "../policy/route_queue.ts";

/** Where a route stands in its pool's table. */
export interface RoutePlace {
  /** Its pattern, such as `/orders/*`. It may show a name from a path. */
  readonly name: string;
  /** Its pattern for metrics, with every segment that could be an id or a token left out. */
  readonly label: string;
}

/** The requests of one method and one pattern of path, and what a pool has learnt of them. */
export class LearnedRoute<Place extends RoutePlace = RoutePlace> {
  readonly choice: LaneChoice;
  readonly queues = { shared: new RouteQueue(), exclusive: new RouteQueue() };
  /** Its requests in the pool. */
  open = 0;
  /** Whether it has shown that it is real. One that has not may be forgotten. */
  confirmed = false;

  constructor(
    readonly id: number,
    readonly method: string,
    readonly place: Place,
    /** The lane that the user chose for it. */
    readonly pinned: LaneName | undefined,
    suspect: boolean,
  ) {
    this.choice = new LaneChoice(suspect);
  }

  get lane(): LaneName {
    return this.pinned ?? this.choice.lane(this.open);
  }

  /** Whether its clients have lately been leaving its queue unanswered. */
  get overloaded(): boolean {
    return this.queues.shared.overloaded || this.queues.exclusive.overloaded;
  }

  toString(): string {
    return `${this.method} ${this.place.name}`;
  }
}
