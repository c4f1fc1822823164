import { COMPUTES, SAMPLE_MS } from "./constants.ts";
import type { LinkedList } from "./linked_list.ts";
import type { RouteQueue, Ticket } from "./route_queue.ts";
import type { Need } from "./staffing.ts";
import type { Gauges } from "./terms.ts";

/** What a lane's Workers can take. Each decision calls `survey` first and `need` last. */
export interface Capacity {
  /** How soon what it has seen may change with no event. */
  readonly lookIn: number;
  /** Whether a Worker would soon get to a quick request that is passed. If not, it takes no other either. */
  readonly takesQuick: boolean;
  /** Whether each Worker that is not kept free has a request, and takes its next by itself. */
  readonly isFull: boolean;
  isQuick(route: RouteQueue): boolean;
  /** `placed` are passed and not claimed, and are not quick. */
  survey(placed: LinkedList<Ticket>, now: number): void;
  /** Counts the next request of a route that is not quick as passed, if there is room for it. */
  take(route: RouteQueue, now: number): boolean;
  /** `routes` still have requests waiting, and `quick` quick ones have waited for long. */
  need(routes: readonly RouteQueue[], quick: number, now: number): Need;
}

/** Tells Workers that are blocked asleep, as in `Atomics.wait`, from those that compute. */
export class SleepWatch {
  /** If the last sample found them asleep: when it began. */
  asleepSince: number | undefined;
  readonly #gauges: Gauges;
  #from: { time: number; cpu: number } | undefined;

  constructor(gauges: Gauges) {
    this.#gauges = gauges;
  }

  /** `busy` Workers have long given no sign. */
  look(busy: number, now: number): void {
    if (busy === 0) return this.#from = this.asleepSince = undefined;
    const from = this.#from ??= { time: now, cpu: this.#gauges.cpu() };
    if (now - from.time < SAMPLE_MS) return;
    const { cpu } = this.#from = { time: now, cpu: this.#gauges.cpu() };
    this.asleepSince = cpu - from.cpu < COMPUTES * busy * (now - from.time) ? from.time : undefined;
  }
}
