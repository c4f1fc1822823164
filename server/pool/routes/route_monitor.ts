import { badOption } from "../../../pipeline/util/options.ts";
import { describe } from "../../wire/log.ts";
import type { WorkerPoolOptions } from "../options.ts";
import type { LearnedRoute } from "./learned_route.ts";
import { RouteTree } from "./route_tree.ts";

/** Whoever keeps figures on a pool's routes. */
export interface RouteObserver {
  answered(route: LearnedRoute, status: number, ms: number, now: number): void;
  blocked(route: LearnedRoute, ms: number): void;
  crashed(route: LearnedRoute): void;
  failed(route: LearnedRoute | undefined, message: string): void;
  /** The segment after this label has turned out to vary. */
  folded(label: string): void;
}

const LONGEST_NAME = 200;

/** Gives each request its route, tells the route how it went, and reports each change of lane. */
export class RouteMonitor {
  readonly tree = new RouteTree();
  /** The routes that are overloaded now. */
  readonly overloaded = new Set<LearnedRoute>();
  observer: RouteObserver | undefined;
  readonly #options: WorkerPoolOptions;
  readonly #moved: () => void;

  /** `moved` is called when a route has left the shared lane. */
  constructor(options: WorkerPoolOptions, moved: () => void) {
    this.#options = options;
    this.#moved = moved;
    this.tree.onFold = (label) => this.observer?.folded(label);
  }

  routeOf(request: Request): LearnedRoute {
    const { method, url } = request;
    const told = this.#options.route?.(request);
    if (told === undefined || told === null) return this.tree.find(method, url);
    const { name, lane } = typeof told === "string" ? { name: told, lane: undefined } : told;
    if (
      (name === undefined && lane === undefined &&
        Object.getPrototypeOf(told) !== Object.prototype) ||
      (name !== undefined && typeof name !== "string") ||
      (lane !== undefined && lane !== "shared" && lane !== "exclusive")
    ) {
      throw badOption(
        "route",
        told,
        'it to return a name, or { name, lane: "shared" | "exclusive" }',
      );
    }
    if (name === undefined) return this.tree.find(method, url, lane);
    return this.tree.named(method, name.slice(0, LONGEST_NAME), lane);
  }

  /** `arrived` is when the request came to the pool. */
  answered(route: LearnedRoute, status: number, arrived: number): void {
    const timed = this.observer !== undefined || route.choice.state === "exclusive";
    const now = timed ? performance.now() : arrived;
    this.tree.answered(route, status);
    this.observer?.answered(route, status, now - arrived, now);
    if (route.choice.answered(now)) {
      this.#report(route, "shares Workers again: it no longer blocks");
    }
  }

  /** A Worker's warm-up shows in the figures, but is not held against the route. */
  blocked(route: LearnedRoute, ms: number, isWarmUp: boolean): void {
    const moved = !isWarmUp && route.choice.blocked(ms, route.open, performance.now());
    this.observer?.blocked(route, ms);
    if (moved) this.#isolate(route, route.choice.reason);
  }

  /** Logs that this route is overloaded now, and which others no longer are. */
  overloadChanged(route?: LearnedRoute): void {
    if (route && !this.overloaded.has(route)) {
      this.overloaded.add(route);
      this.#log(
        route,
        "is overloaded: its requests wait so long that they go unanswered. While clients give up, " +
          "the newest request is served first",
      );
    }
    for (const known of this.overloaded) {
      if (known.overloaded) continue;
      this.overloaded.delete(known);
      this.#log(known, "is no longer overloaded");
    }
  }

  /** Its request is still on a shared Worker's thread after `ms`. */
  stalled(route: LearnedRoute, ms: number): void {
    if (!route.choice.condemn(performance.now())) return;
    this.#isolate(route, `it has blocked its Worker for ${Math.round(ms)} ms so far`);
  }

  crashed(route: LearnedRoute): void {
    if (route.choice.condemn(performance.now())) this.#isolate(route, "it cost the pool a Worker");
    this.observer?.crashed(route);
  }

  #isolate(route: LearnedRoute, why: string): void {
    this.#report(route, `now gets a Worker for each request: ${why}`);
    this.#moved();
  }

  #report(route: LearnedRoute, what: string): void {
    if (this.#options.isolation === "auto" && !route.pinned) this.#log(route, what);
  }

  #log(route: LearnedRoute, what: string): void {
    this.#options.logger.warn(`Route ${describe(String(route))} ${what}`);
  }
}
