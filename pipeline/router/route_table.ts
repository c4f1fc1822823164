/**
 * Routes in a tree with one level for each path segment, so that a lookup costs what the path is
 * long, however many routes there are. At each level a literal is tried first, then a parameter,
 * then a wildcard; a branch that has no route for the method gives way to the next.
 */
import { percentDecode } from "../messages/url.ts";
import { show } from "../util/options.ts";
import { parsePattern, patternError, type Segment } from "./pattern.ts";
import { SegmentMap } from "./segment_map.ts";

export const ANY_METHOD = "*";

export interface Route<T> {
  readonly pattern: string;
  /** The parameters' names in order; "*" for the wildcard. */
  readonly names: readonly string[];
  readonly value: T;
}

class Node<T> {
  readonly literals = new SegmentMap<Node<T>>();
  readonly routes = new Map<string, Route<T>>();
  parameter: Node<T> | undefined;
  wildcard: Node<T> | undefined;

  child({ kind, text }: Segment): Node<T> {
    if (kind !== "literal") return this[kind] ??= new Node();
    return this.literals.get(text) ?? this.literals.add(text, new Node());
  }

  pick(method: string, allowed?: Set<string>): Route<T> | undefined {
    const { routes } = this;
    if (allowed) { for (const name of routes.keys()) allowed.add(name); }
    return routes.get(method) ?? (method === "HEAD" ? routes.get("GET") : undefined) ??
      routes.get(ANY_METHOD);
  }
}

export class RouteTable<T> {
  readonly #root = new Node<T>();
  /** Paths without parameters, which saves the walk. */
  readonly #exact = new Map<string, Node<T>>();
  /** The lengths of those paths, which saves hashing most others. */
  readonly #exactLengths: boolean[] = [];

  add(method: string, pattern: string, value: T): void {
    const routes = new Map<Node<T>, Route<T>>();
    for (const segments of parsePattern(pattern)) {
      const node = segments.reduce((node, segment) => node.child(segment), this.#root);
      const taken = node.routes.get(method);
      if (taken) {
        throw patternError(pattern, `${show(taken.pattern)} already answers the same requests`);
      }
      const names = segments.filter(({ kind }) => kind !== "literal").map(({ text }) => text);
      // Of two optional parameters that could take a segment, the first does.
      if (!routes.has(node)) routes.set(node, { pattern, names, value });
    }
    for (const [node, route] of routes) node.routes.set(method, route);
    if (!/\/[:*]/.test(pattern)) {
      for (const node of routes.keys()) this.#exact.set(pattern, node);
      this.#exactLengths[pattern.length] = true;
    }
  }

  /** The best route. The values of its parameters are pushed to `values`. */
  find(method: string, path: string, values: string[]): Route<T> | undefined {
    const exact = this.#exactLengths[path.length] && this.#exact.get(path)?.pick(method);
    return exact || walk(this.#root, method, path, path.includes("%"), 1, values);
  }

  /** The methods that have a route for any of these paths, given that none takes every method. */
  methods(paths: readonly string[]): string[] {
    const allowed = new Set<string>();
    for (const path of paths) walk(this.#root, "", path, true, 1, [], allowed);
    if (allowed.has("GET")) allowed.add("HEAD");
    return [...allowed].sort();
  }
}

function walk<T>(
  node: Node<T>,
  method: string,
  path: string,
  isEncoded: boolean,
  start: number,
  values: string[],
  allowed?: Set<string>,
): Route<T> | undefined {
  let route: Route<T> | undefined;
  if (start > path.length) {
    if ((route = node.pick(method, allowed))) return route;
  } else {
    let end = path.indexOf("/", start);
    if (end < 0) end = path.length;
    const decoded = isEncoded ? percentDecode(path.slice(start, end)) : undefined;
    const literal = decoded === undefined
      ? node.literals.get(path, start, end)
      : node.literals.get(decoded);
    if (literal && (route = walk(literal, method, path, isEncoded, end + 1, values, allowed))) {
      return route;
    }
    if (node.parameter && end > start) {
      values.push(decoded ?? path.slice(start, end));
      if ((route = walk(node.parameter, method, path, isEncoded, end + 1, values, allowed))) {
        return route;
      }
      values.pop();
    }
  }
  if ((route = node.wildcard?.pick(method, allowed))) values.push(percentDecode(path.slice(start)));
  return route;
}
