/**
 * Learns an app's routes from the methods and paths of its requests.
 *
 * - A segment that cannot be fixed, such as a number, is `*` at once. Any other is taken as fixed
 *   until its place has had too many; then the place folds, and only frequent ones stay apart.
 * - A new route is on trial until a request of it succeeds, blocks or crashes. Those on trial have
 *   a room of their own and push out only each other, so made-up paths cost the others nothing.
 * - Every node leads to a route, so the bound on routes bounds the nodes too.
 */
import { methodLabel } from "../../../pipeline/layers/observe/observe.ts";
import type { LaneName } from "../policy/lane_choice.ts";
import { LearnedRoute, type RoutePlace } from "./learned_route.ts";
import { ANY, PathNode } from "./path_node.ts";
import { mayBeFixed } from "./segments.ts";

/** Heavy routes have more room, so that a client that fills the table cannot keep them out. */
const MOST_ROUTES = { light: 1000, heavy: 1250, named: 1000, onTrial: 256 };
/** Segments past this depth are not told apart. */
const DEEPEST = 8;
/** How many fixed segments one place may have, confirmed and on trial. */
const MOST_FIXED = { first: 64, later: 16, onTrial: 8 };
/** A segment with this many uses stays apart when its place folds, or comes back later. */
const FREQUENT = 16;
const MOST_RECURRING = 64;
/** An id is 32 bits in a frame. */
const LAST_ID = 2 ** 30;

type PathRoute = LearnedRoute<PathNode>;

export class RouteTree {
  /** Called with a label whose next segment has turned out to vary. */
  onFold: ((label: string) => void) | undefined;
  readonly #root = new PathNode(undefined, "");
  readonly #named = new Map<string, LearnedRoute>();
  readonly #byId = new Map<number, LearnedRoute>();
  /** Oldest first. */
  readonly #onTrial = new Set<PathRoute>();
  #confirmed = 0;
  #lastId = 0;

  get(id: number): LearnedRoute | undefined {
    return this.#byId.get(id);
  }

  values(): Iterable<LearnedRoute> {
    return this.#byId.values();
  }

  /** The route of a request. `url` is absolute. */
  find(method: string, url: string, pinned?: LaneName): LearnedRoute {
    const query = url.indexOf("?");
    const end = query < 0 ? url.length : query;
    let node = this.#root;
    let at = url.indexOf("/", url.indexOf(":") + 3) + 1 || end;
    for (let depth = 0; at < end && depth < DEEPEST; depth++) {
      const slash = url.indexOf("/", at);
      const next = slash < 0 || slash > end ? end : slash;
      const segment = url.slice(at, next);
      if (segment) node = node.children.get(segment) ?? this.#childFor(node, segment);
      at = next + 1;
    }
    return (!pinned && node.routes.get(method)) || this.#routeAt(node, methodLabel(method), pinned);
  }

  /** The route that the user has named so. */
  named(method: string, name: string, pinned?: LaneName): LearnedRoute {
    method = methodLabel(method);
    const key = `${method} ${pinned} ${name}`;
    let route = this.#named.get(key);
    if (route) return route;
    if (this.#named.size >= MOST_ROUTES.named && name !== ANY) {
      return this.named(method, ANY, pinned);
    }
    this.#named.set(key, route = this.#create(method, { name, label: name }, pinned, false));
    route.confirmed = true;
    return route;
  }

  /** Learns from the status of one of a route's requests. */
  answered(route: LearnedRoute, status: number): void {
    if (!(route.place instanceof PathNode) || status === 404 || status === 405) return;
    if (status < 400 || status >= 500) {
      for (let node = route.place; node.parent; node = node.parent) node.uses++;
    }
    if (!route.confirmed && (status < 400 || route.choice.heavy)) this.#confirm(route as PathRoute);
  }

  #childFor(node: PathNode, segment: string): PathNode {
    const name = mayBeFixed(segment) && this.#admits(node, segment) ? own(segment) : ANY;
    let child = node.children.get(name);
    if (!child) node.children.set(name, child = new PathNode(node, name));
    return child;
  }

  /** Whether a new segment gets a child of its own. */
  #admits(node: PathNode, segment: string): boolean {
    const { recurring } = node;
    if (recurring) {
      const count = recurring.get(segment) ?? 0;
      if (count === 0 && recurring.size >= MOST_RECURRING) recurring.clear();
      recurring.set(count === 0 ? own(segment) : segment, count + 1);
      if (count < FREQUENT || node.children.size >= 2 * mostFixed(node)) return false;
    }
    const onTrial = fixedBelow(node).filter(({ confirmed }) => !confirmed);
    if (onTrial.length < MOST_FIXED.onTrial) return true;
    const idle = onTrial.find((child) => child.allRoutes().every(({ open }) => open === 0));
    if (idle) this.#cut(idle);
    return idle !== undefined;
  }

  #routeAt(node: PathNode, method: string, pinned: LaneName | undefined): LearnedRoute {
    const key = keyOf({ method, pinned });
    let route = node.routes.get(key);
    if (route) return route;
    const full = this.#onTrial.size >= MOST_ROUTES.onTrial;
    const idle = full ? this.#onTrial.values().find(({ open }) => open === 0) : undefined;
    if (full && !idle) {
      node.prune();
      return this.named(method, ANY, pinned);
    }
    node.routes.set(key, route = this.#create(method, node, pinned, node.suspect));
    this.#onTrial.add(route);
    if (idle) {
      this.#forget(idle);
      idle.place.prune();
    }
    return route;
  }

  #create<Place extends RoutePlace>(
    method: string,
    place: Place,
    pinned: LaneName | undefined,
    suspect: boolean,
  ): LearnedRoute<Place> {
    do this.#lastId = this.#lastId % LAST_ID + 1; while (this.#byId.has(this.#lastId));
    const route = new LearnedRoute(this.#lastId, method, place, pinned, suspect);
    this.#byId.set(route.id, route);
    return route;
  }

  #confirm(route: PathRoute): void {
    const weight = route.choice.heavy ? "heavy" : "light";
    if (this.#confirmed >= MOST_ROUTES[weight] || !this.#onTrial.delete(route)) return;
    route.confirmed = true;
    this.#confirmed++;
    for (let node = route.place; node.parent; node = node.parent) {
      node[weight]++;
      node.confirmed = true;
      const { parent } = node;
      const fixed = fixedBelow(parent).filter(({ confirmed }) => confirmed);
      if (!parent.recurring && fixed.length > mostFixed(parent)) this.#fold(parent, fixed);
    }
    // If a fold has taken this route, the one that replaces it keeps the folded place in the tree.
    if (!this.#byId.has(route.id)) {
      this.find(route.method, `http://a${route.place.name}`, route.pinned);
    }
  }

  #fold(node: PathNode, fixed: PathNode[]): void {
    this.onFold?.(node.label);
    node.recurring = new Map();
    // Where most block, `*` will be suspect. Elsewhere what is known of a heavy one would be lost.
    for (const child of fixed) {
      const stays = !node.suspect && child.allRoutes().some(({ choice }) => choice.heavy);
      if (!stays && child.uses < FREQUENT) this.#cut(child);
    }
  }

  #cut(node: PathNode): void {
    for (const route of [...node.allRoutes()]) this.#forget(route);
    node.parent!.children.delete(node.segment);
  }

  /** Requests that are under way keep the route, but no new one finds it. */
  #forget(route: PathRoute): void {
    if (route.confirmed) this.#confirmed--;
    this.#onTrial.delete(route);
    this.#byId.delete(route.id);
    route.place.routes.delete(keyOf(route));
  }
}

function keyOf({ method, pinned }: Pick<LearnedRoute, "method" | "pinned">): string {
  return pinned ? `${method} ${pinned}` : method;
}

function fixedBelow(node: PathNode): PathNode[] {
  return [...node.children.values()].filter(({ segment }) => segment !== ANY);
}

function mostFixed(node: PathNode): number {
  return node.parent ? MOST_FIXED.later : MOST_FIXED.first;
}

/** A copy, because V8 keeps a whole URL for as long as it keeps a slice of it. */
function own(segment: string): string {
  return [...segment].join("");
}
