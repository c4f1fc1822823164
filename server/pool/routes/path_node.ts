import type { LearnedRoute, RoutePlace } from "./learned_route.ts";
import { isWords } from "./segments.ts";

export const ANY = "*";
/** A segment shows in metrics after this many uses: a token is seldom used so often. */
const USES_TO_SHOW = { first: 3, later: 8 };

/** One segment in a tree of paths. */
export class PathNode implements RoutePlace {
  /** By segment. The one named `*` takes every segment that has no child of its own. */
  readonly children = new Map<string, PathNode>();
  /** The routes that end here, by method and pinned lane. */
  readonly routes = new Map<string, LearnedRoute<PathNode>>();
  /** Whether a confirmed route ends here or below. */
  confirmed = false;
  /** Of the routes here and below: their answers but for 4xx, and how many began heavy and light. */
  uses = 0;
  heavy = 0;
  light = 0;
  /** Set once the segments below have turned out to vary: how often each has come lately. */
  recurring: Map<string, number> | undefined;
  readonly name: string;

  constructor(readonly parent: PathNode | undefined, readonly segment: string) {
    this.name = join(parent?.name, segment);
  }

  get label(): string {
    const { parent, segment } = this;
    if (!parent) return "/";
    const enough = parent.parent ? USES_TO_SHOW.later : USES_TO_SHOW.first;
    const shown = !parent.recurring && this.uses >= enough && isWords(segment);
    return join(parent.label, shown ? segment : ANY);
  }

  /** The routes here and below. */
  *allRoutes(): Generator<LearnedRoute<PathNode>> {
    yield* this.routes.values();
    for (const child of this.children.values()) yield* child.allRoutes();
  }

  /** Whether most routes under the longest known prefix block. `/` is no prefix. */
  get suspect(): boolean {
    if (!this.parent) return false;
    return this.heavy + this.light > 0 ? this.heavy > this.light : this.parent.suspect;
  }

  /** Takes it out of the tree if it leads to no route, and then its parent likewise. */
  prune(): void {
    if (this.routes.size + this.children.size > 0) return;
    if (this.parent?.children.get(this.segment) !== this) return;
    this.parent.children.delete(this.segment);
    this.parent.prune();
  }
}

function join(parent: string | undefined, segment: string): string {
  return parent === undefined || parent === "/" ? `/${segment}` : `${parent}/${segment}`;
}
